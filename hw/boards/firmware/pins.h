/* Arduino pin numbers on the ATmega328P: 0-7 are port D, 8-13 port B, and 14-19 (A0-A5) port C. */
#pragma once
#include <avr/io.h>
#include <stdbool.h>

/* 0 and 1 are the serial line, and the boot loader flashes 13. */
static inline bool pin_usable(uint8_t pin) { return pin >= 2 && pin <= 19 && pin != 13; }

/* 0, 1, 2 for ports B, C, D: the order of their registers. */
static inline uint8_t pin_group(uint8_t pin) { return pin < 8 ? 2 : pin < 14 ? 0 : 1; }
static inline uint8_t pin_mask(uint8_t pin) { return 1 << (pin < 14 ? pin & 7 : pin - 14); }
static inline volatile uint8_t *pin_port(uint8_t pin) { return &PORTB + 3 * pin_group(pin); }
static inline volatile uint8_t *pin_direction(uint8_t pin) { return &DDRB + 3 * pin_group(pin); }
