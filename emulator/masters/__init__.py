"""What a host drives a bus with: an STM32F405, an FT232H, or the drivers of Linux."""
