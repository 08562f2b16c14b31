/* A small HAL in the style of the microcontroller vendors'. On the target, the vendor's own takes its place. */
#ifndef HAL_H
#define HAL_H

#include <stdint.h>

typedef enum { HAL_OK, HAL_ERROR, HAL_BUSY, HAL_TIMEOUT } HAL_StatusTypeDef;

HAL_StatusTypeDef HAL_Init(void);

/* Time. A tick is a millisecond. */
uint32_t HAL_GetTick(void);
void HAL_Delay(uint32_t ticks);
void __WFI(void);

/* GPIO */
typedef struct {
    uint16_t ODR;
} GPIO_TypeDef;
typedef enum { GPIO_PIN_RESET, GPIO_PIN_SET } GPIO_PinState;

extern GPIO_TypeDef gpio_a, gpio_b;
#define GPIOA (&gpio_a)
#define GPIOB (&gpio_b)
#define GPIO_PIN_0 0x0001u
#define GPIO_PIN_1 0x0002u
#define GPIO_PIN_4 0x0010u
#define GPIO_PIN_5 0x0020u

void HAL_GPIO_WritePin(GPIO_TypeDef *port, uint16_t pin, GPIO_PinState state);
GPIO_PinState HAL_GPIO_ReadPin(GPIO_TypeDef *port, uint16_t pin);
void HAL_GPIO_EXTI_Callback(uint16_t pin); /* the application's */

/* SPI. Chip select is a GPIO. */
typedef struct {
    struct {
        uint32_t CLKPolarity, CLKPhase; /* 0 or 1 */
        uint32_t BaudRatePrescaler;     /* of the 64 MHz bus clock */
    } Init;
} SPI_HandleTypeDef;

HAL_StatusTypeDef HAL_SPI_Transmit(SPI_HandleTypeDef *spi, const uint8_t *out, uint16_t size, uint32_t timeout);
HAL_StatusTypeDef HAL_SPI_Receive(SPI_HandleTypeDef *spi, uint8_t *in, uint16_t size, uint32_t timeout);
HAL_StatusTypeDef HAL_SPI_TransmitReceive(SPI_HandleTypeDef *spi, const uint8_t *out, uint8_t *in, uint16_t size,
                                          uint32_t timeout);

/* I2C. `device` is the 7-bit address shifted left by one. */
typedef struct {
    struct {
        uint32_t ClockSpeed;
    } Init;
} I2C_HandleTypeDef;

#define I2C_MEMADD_SIZE_8BIT 1u
#define I2C_MEMADD_SIZE_16BIT 2u

HAL_StatusTypeDef HAL_I2C_IsDeviceReady(I2C_HandleTypeDef *i2c, uint16_t device, uint32_t trials, uint32_t timeout);
HAL_StatusTypeDef HAL_I2C_Mem_Write(I2C_HandleTypeDef *i2c, uint16_t device, uint16_t address, uint16_t address_size,
                                    const uint8_t *data, uint16_t size, uint32_t timeout);
HAL_StatusTypeDef HAL_I2C_Mem_Read(I2C_HandleTypeDef *i2c, uint16_t device, uint16_t address, uint16_t address_size,
                                   uint8_t *data, uint16_t size, uint32_t timeout);

/* UART */
typedef struct {
    struct {
        uint32_t BaudRate;
    } Init;
} UART_HandleTypeDef;

HAL_StatusTypeDef HAL_UART_Init(UART_HandleTypeDef *uart);
HAL_StatusTypeDef HAL_UART_Transmit(UART_HandleTypeDef *uart, const uint8_t *data, uint16_t size, uint32_t timeout);
HAL_StatusTypeDef HAL_UART_Receive(UART_HandleTypeDef *uart, uint8_t *data, uint16_t size, uint32_t timeout);

/* CAN, with standard IDs */
typedef struct {
    struct {
        uint32_t BitRate;
    } Init;
} CAN_HandleTypeDef;
typedef struct {
    uint32_t StdId, DLC;
} CAN_HeaderTypeDef;

HAL_StatusTypeDef HAL_CAN_Start(CAN_HandleTypeDef *can);
HAL_StatusTypeDef HAL_CAN_AddTxMessage(CAN_HandleTypeDef *can, const CAN_HeaderTypeDef *header, const uint8_t *data);
HAL_StatusTypeDef HAL_CAN_GetRxMessage(CAN_HandleTypeDef *can, CAN_HeaderTypeDef *header, uint8_t data[8]);

#endif
