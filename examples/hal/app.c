/* A pico projector's supervisor, written against the HAL alone: start the PMIC, wait for its interrupt, report why. */
#include <stdio.h>
#include <stdlib.h>

#include "hal.h"

#define PMIC_SELECT GPIOA, GPIO_PIN_4
#define PROJ_ON GPIOB, GPIO_PIN_0
#define RESET_Z GPIOB, GPIO_PIN_1
#define INT_Z_PIN GPIO_PIN_5

enum { CHIP_ID = 0x00, MAIN_STATUS = 0x0C };           /* DLPA3000 registers */
enum { SENSOR = 0x4C << 1, LOCAL_TEMPERATURE = 0x00 }; /* TMP411 */
enum { EEPROM = 0x50 << 1, LAST_FAULT = 0x0100 };      /* M24C64 */
enum { STATUS_REQUEST = 0x100, STATUS = 0x200 };       /* CAN IDs */
enum { TIMEOUT = 20 };                                 /* ticks */

static SPI_HandleTypeDef spi = {.Init = {.CLKPolarity = 0, .CLKPhase = 0, .BaudRatePrescaler = 16}};
static I2C_HandleTypeDef i2c = {.Init = {.ClockSpeed = 400000}};
static UART_HandleTypeDef uart = {.Init = {.BaudRate = 115200}};
static CAN_HandleTypeDef can = {.Init = {.BitRate = 500000}};
static volatile int pmic_interrupted;

void HAL_GPIO_EXTI_Callback(uint16_t pin)
{
    if (pin == INT_Z_PIN)
        pmic_interrupted = 1;
}

static void require(int condition, const char *failure)
{
    if (!condition) {
        printf("failed: %s\n", failure);
        exit(1);
    }
}

static uint8_t read_pmic(uint8_t address)
{
    uint8_t value = 0;
    HAL_GPIO_WritePin(PMIC_SELECT, GPIO_PIN_RESET);
    HAL_SPI_Transmit(&spi, &address, 1, TIMEOUT);
    HAL_SPI_Receive(&spi, &value, 1, TIMEOUT);
    HAL_GPIO_WritePin(PMIC_SELECT, GPIO_PIN_SET);
    return value;
}

static uint8_t log_fault(uint8_t status)
{
    uint32_t start = HAL_GetTick();
    uint8_t stored = 0;
    require(HAL_I2C_Mem_Write(&i2c, EEPROM, LAST_FAULT, I2C_MEMADD_SIZE_16BIT, &status, 1, TIMEOUT) == HAL_OK,
            "the EEPROM does not answer");
    while (HAL_I2C_IsDeviceReady(&i2c, EEPROM, 1, TIMEOUT) != HAL_OK) {
        require(HAL_GetTick() - start < TIMEOUT, "the EEPROM stays busy");
        HAL_Delay(1);
    }
    HAL_I2C_Mem_Read(&i2c, EEPROM, LAST_FAULT, I2C_MEMADD_SIZE_16BIT, &stored, 1, TIMEOUT);
    return stored;
}

static void report_status(void)
{
    const CAN_HeaderTypeDef header = {.StdId = STATUS, .DLC = 1};
    uint8_t status = read_pmic(MAIN_STATUS);
    char line[16];
    HAL_CAN_AddTxMessage(&can, &header, &status);
    HAL_UART_Transmit(&uart, (const uint8_t *)line, (uint16_t)sprintf(line, "status %02X\n", status), TIMEOUT);
}

/* A question mark on the UART asks for the status, and so does a frame on CAN. */
static int is_asked(void)
{
    CAN_HeaderTypeDef header;
    uint8_t data[8];
    if (HAL_UART_Receive(&uart, data, 1, 0) == HAL_OK && data[0] == '?')
        return 1;
    return HAL_CAN_GetRxMessage(&can, &header, data) == HAL_OK && header.StdId == STATUS_REQUEST;
}

int main(void)
{
    uint32_t start;
    uint8_t celsius = 0;

    HAL_Init();
    HAL_UART_Init(&uart);
    HAL_CAN_Start(&can);
    HAL_GPIO_WritePin(PROJ_ON, GPIO_PIN_SET);
    start = HAL_GetTick();
    while (HAL_GPIO_ReadPin(RESET_Z) == GPIO_PIN_RESET)
        require(HAL_GetTick() - start < 500, "RESET_Z stays low");
    printf("PMIC %02X is up\n", read_pmic(CHIP_ID));

    start = HAL_GetTick();
    while (HAL_GetTick() - start < 200)
        continue; /* the sensor's first conversion */
    require(HAL_I2C_Mem_Read(&i2c, SENSOR, LOCAL_TEMPERATURE, I2C_MEMADD_SIZE_8BIT, &celsius, 1, TIMEOUT) == HAL_OK,
            "the sensor does not answer");
    printf("%d C after %lu ms\n", celsius, (unsigned long)(HAL_GetTick() - start));

    while (!pmic_interrupted) {
        if (is_asked())
            report_status();
        __WFI();
    }
    printf("INT_Z at %lu ms\n", (unsigned long)HAL_GetTick());
    printf("logged status %02X\n", log_fault(read_pmic(MAIN_STATUS)));
    report_status();

    HAL_GPIO_WritePin(PROJ_ON, GPIO_PIN_RESET);
    HAL_Delay(50);
    require(HAL_GPIO_ReadPin(RESET_Z) == GPIO_PIN_RESET, "RESET_Z stays high");
    puts("powered down");
    return 0;
}
