/* hal.h on an emulated board. This is the one file that knows of dlpemu: copy it, and restate the wiring. */
#include "dlpemu_posix.h"

#include "hal.h"

#define TICK_NS 1000000u
#define BUS_HZ 64000000u
#define I2C_PORT "tmp411.i2c"
#define UART_CHANNEL "service"
#define CAN_CHANNEL "body"

static const struct wire {
    GPIO_TypeDef *port;
    uint16_t pin;
    enum { PIN, CHIP_SELECT, FALLING_INTERRUPT } use;
    const char *name; /* of a chip's pin, or of the SPI port that is selected */
} wiring[] = {
    {GPIOA, GPIO_PIN_4, CHIP_SELECT, "dlpa3000.spi"},
    {GPIOB, GPIO_PIN_0, PIN, "dlpa3000.PROJ_ON"},
    {GPIOB, GPIO_PIN_1, PIN, "dlpa3000.RESET_Z"},
    {GPIOB, GPIO_PIN_5, FALLING_INTERRUPT, "dlpa3000.INT_Z"},
};
#define WIRES (sizeof wiring / sizeof wiring[0])

GPIO_TypeDef gpio_a = {0xFFFF}, gpio_b = {0xFFFF}; /* chip selects start high */
static struct dlpemu board;
static struct dlpemu_edge edges[WIRES];
static uint64_t boot_time;

static void fail(const char *why)
{
    fprintf(stderr, "glue: %s\n", why);
    exit(1);
}

/* A NAK or a timeout is the firmware's to handle. Anything else is a fault of the set-up, and not of a chip. */
static HAL_StatusTypeDef check(enum dlpemu_status status)
{
    if (status != DLPEMU_OK && status != DLPEMU_NAK && status != DLPEMU_TIMEOUT)
        fail(board.reason);
    return status == DLPEMU_OK ? HAL_OK : status == DLPEMU_NAK ? HAL_ERROR : HAL_TIMEOUT;
}

static void interrupt(struct dlpemu *from, struct dlpemu_edge *edge)
{
    (void)from;
    HAL_GPIO_EXTI_Callback(wiring[edge - edges].pin);
}

/* Let pending interrupts in, and give the time since HAL_Init. */
static uint64_t uptime(void)
{
    uint64_t now = 0;
    check(dlpemu_advance_to(&board, 0, &now, NULL));
    return now - boot_time;
}

HAL_StatusTypeDef HAL_Init(void)
{
    check(dlpemu_posix_open(&board, NULL));
    for (size_t i = 0; i < WIRES; i++) {
        edges[i] = (struct dlpemu_edge)DLPEMU_EDGE(wiring[i].name, DLPEMU_FALLING, interrupt, NULL);
        if (wiring[i].use == FALLING_INTERRUPT)
            check(dlpemu_watch(&board, &edges[i]));
    }
    return check(dlpemu_now(&board, &boot_time));
}

/* Time */

/* An interrupt wakes the processor, and so does the next tick. */
void __WFI(void)
{
    uint64_t now = 0, next_tick;
    check(dlpemu_now(&board, &now));
    next_tick = now + TICK_NS - (now - boot_time) % TICK_NS;
    check(dlpemu_advance_to(&board, next_tick, NULL, NULL));
}

/* Code takes no board time, so a loop on the tick count would never end. If no time has passed since the last
 * call, the firmware is taken to be waiting, and sleeps. */
uint32_t HAL_GetTick(void)
{
    static uint64_t last = DLPEMU_NEVER;
    uint64_t now = uptime();
    if (now == last) {
        __WFI();
        now = uptime();
    }
    last = now;
    return (uint32_t)(now / TICK_NS);
}

void HAL_Delay(uint32_t ticks)
{
    uint64_t now = boot_time + uptime(), end = now + (uint64_t)ticks * TICK_NS;
    while (now < end)
        check(dlpemu_advance_to(&board, end, &now, NULL));
}

/* GPIO. A pin that is not wired keeps what was written to it. */

static const struct wire *wire_on(const GPIO_TypeDef *port, uint16_t pin)
{
    for (size_t i = 0; i < WIRES; i++)
        if (wiring[i].port == port && wiring[i].pin == pin)
            return &wiring[i];
    return NULL;
}

void HAL_GPIO_WritePin(GPIO_TypeDef *port, uint16_t pins, GPIO_PinState state)
{
    uint16_t were_low = (uint16_t)~port->ODR;
    port->ODR = (uint16_t)(state ? port->ODR | pins : port->ODR & ~pins);
    for (const struct wire *wire = wiring; wire < wiring + WIRES; wire++) {
        if (wire->port != port || !(wire->pin & pins))
            continue;
        if (wire->use != CHIP_SELECT) {
            check(dlpemu_set_pin(&board, wire->name, state == GPIO_PIN_SET));
        } else if (state && (were_low & wire->pin)) {
            check(dlpemu_select(&board, wire->name));
            check(dlpemu_spi(&board, NULL, NULL, 0)); /* ends the frame */
        }
    }
}

GPIO_PinState HAL_GPIO_ReadPin(GPIO_TypeDef *port, uint16_t pin)
{
    const struct wire *wire = wire_on(port, pin);
    uint8_t level = (port->ODR & pin) != 0;
    if (wire && wire->use != CHIP_SELECT)
        check(dlpemu_get_pin(&board, wire->name, &level));
    return level ? GPIO_PIN_SET : GPIO_PIN_RESET;
}

/* SPI. The board holds the mode and the rate against the chip's data sheet. */

HAL_StatusTypeDef HAL_SPI_TransmitReceive(SPI_HandleTypeDef *spi, const uint8_t *out, uint8_t *in, uint16_t size,
                                          uint32_t timeout)
{
    uint8_t mode = (uint8_t)(spi->Init.CLKPolarity << 1 | spi->Init.CLKPhase);
    (void)timeout;
    for (const struct wire *wire = wiring; wire < wiring + WIRES; wire++) {
        if (wire->use == CHIP_SELECT && !(wire->port->ODR & wire->pin)) {
            check(dlpemu_select(&board, wire->name));
            check(dlpemu_configure(&board, mode, BUS_HZ / spi->Init.BaudRatePrescaler));
            return check(dlpemu_spi_hold(&board, out, in, size));
        }
    }
    if (in)
        memset(in, 0xFF, size); /* no chip is selected */
    return HAL_OK;
}

HAL_StatusTypeDef HAL_SPI_Transmit(SPI_HandleTypeDef *spi, const uint8_t *out, uint16_t size, uint32_t timeout)
{
    return HAL_SPI_TransmitReceive(spi, out, NULL, size, timeout);
}

HAL_StatusTypeDef HAL_SPI_Receive(SPI_HandleTypeDef *spi, uint8_t *in, uint16_t size, uint32_t timeout)
{
    return HAL_SPI_TransmitReceive(spi, NULL, in, size, timeout);
}

/* I2C, byte by byte, because the address and the data come from two places. */

static HAL_StatusTypeDef begin(I2C_HandleTypeDef *i2c, uint16_t device, uint16_t address, uint16_t address_size)
{
    HAL_StatusTypeDef status;
    check(dlpemu_select(&board, I2C_PORT));
    check(dlpemu_configure(&board, 0, i2c->Init.ClockSpeed));
    status = check(dlpemu_i2c_start(&board, (uint8_t)(device >> 1), 0));
    while (status == HAL_OK && address_size--)
        status = check(dlpemu_i2c_write(&board, (uint8_t)(address >> 8 * address_size)));
    return status;
}

static HAL_StatusTypeDef end(HAL_StatusTypeDef status)
{
    check(dlpemu_i2c_stop(&board));
    return status;
}

HAL_StatusTypeDef HAL_I2C_IsDeviceReady(I2C_HandleTypeDef *i2c, uint16_t device, uint32_t trials, uint32_t timeout)
{
    (void)timeout;
    while (trials--)
        if (end(begin(i2c, device, 0, 0)) == HAL_OK)
            return HAL_OK;
    return HAL_ERROR;
}

HAL_StatusTypeDef HAL_I2C_Mem_Write(I2C_HandleTypeDef *i2c, uint16_t device, uint16_t address, uint16_t address_size,
                                    const uint8_t *data, uint16_t size, uint32_t timeout)
{
    HAL_StatusTypeDef status = begin(i2c, device, address, address_size);
    (void)timeout;
    while (status == HAL_OK && size--)
        status = check(dlpemu_i2c_write(&board, *data++));
    return end(status);
}

HAL_StatusTypeDef HAL_I2C_Mem_Read(I2C_HandleTypeDef *i2c, uint16_t device, uint16_t address, uint16_t address_size,
                                   uint8_t *data, uint16_t size, uint32_t timeout)
{
    HAL_StatusTypeDef status = begin(i2c, device, address, address_size);
    (void)timeout;
    if (status == HAL_OK)
        status = check(dlpemu_i2c_start(&board, (uint8_t)(device >> 1), 1));
    while (status == HAL_OK && size--)
        status = check(dlpemu_i2c_read(&board, data++));
    return end(status);
}

/* UART. The board holds the baud rate against that of its line. */

HAL_StatusTypeDef HAL_UART_Init(UART_HandleTypeDef *uart)
{
    return check(dlpemu_open_channel(&board, UART_CHANNEL, uart->Init.BaudRate));
}

HAL_StatusTypeDef HAL_UART_Transmit(UART_HandleTypeDef *uart, const uint8_t *data, uint16_t size, uint32_t timeout)
{
    uint64_t now = 0, done = 0;
    (void)uart, (void)timeout;
    check(dlpemu_serial_write(&board, UART_CHANNEL, data, size, &done));
    while (now < done)
        check(dlpemu_advance_to(&board, done, &now, NULL));
    return HAL_OK;
}

/* The timeout starts again with each byte. */
HAL_StatusTypeDef HAL_UART_Receive(UART_HandleTypeDef *uart, uint8_t *data, uint16_t size, uint32_t timeout)
{
    HAL_StatusTypeDef status = HAL_OK;
    uint32_t timeout_us = timeout < UINT32_MAX / 1000 ? timeout * 1000 : UINT32_MAX;
    (void)uart;
    for (size_t at = 0, got = 0; at < size && status == HAL_OK; at += got)
        status = check(dlpemu_serial_read(&board, UART_CHANNEL, data + at, size - at, &got, timeout_us));
    return status;
}

/* CAN */

HAL_StatusTypeDef HAL_CAN_Start(CAN_HandleTypeDef *can)
{
    return check(dlpemu_open_channel(&board, CAN_CHANNEL, can->Init.BitRate));
}

HAL_StatusTypeDef HAL_CAN_AddTxMessage(CAN_HandleTypeDef *can, const CAN_HeaderTypeDef *header, const uint8_t *data)
{
    struct dlpemu_can_frame frame = {.id = header->StdId, .size = (uint8_t)(header->DLC < 8 ? header->DLC : 8)};
    (void)can;
    memcpy(frame.data, data, frame.size);
    return check(dlpemu_can_send(&board, CAN_CHANNEL, &frame));
}

/* Only data frames with standard IDs pass, as if a filter were set. */
HAL_StatusTypeDef HAL_CAN_GetRxMessage(CAN_HandleTypeDef *can, CAN_HeaderTypeDef *header, uint8_t data[8])
{
    struct dlpemu_can_frame frame = {0};
    (void)can;
    do {
        if (check(dlpemu_can_receive(&board, CAN_CHANNEL, &frame, 0)) != HAL_OK)
            return HAL_ERROR;
    } while (frame.flags);
    *header = (CAN_HeaderTypeDef){frame.id, frame.size};
    memcpy(data, frame.data, frame.size);
    return HAL_OK;
}
