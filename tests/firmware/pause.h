/* A delay of up to a second at 16 MHz. */
static inline void pause(uint32_t us)
{
    SYSTICK->RVR = 16 * us - 1, SYSTICK->CVR = 0, SYSTICK->CSR = 5;
    UNTIL(SYSTICK->CSR & 1 << 16);
    SYSTICK->CSR = 0;
}
