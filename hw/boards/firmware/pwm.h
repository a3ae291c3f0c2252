/* One PWM output at 7.8 kHz, from Timer 0 or 2. Timer 1, and so pins 9 and 10, is the clock. */
#pragma once
#include <stdbool.h>

#include "protocol.h"

static inline bool pwm_usable(uint8_t pin) { return pin == 3 || pin == 5 || pin == 6 || pin == 11; }

void pwm_configure(uint8_t pin);

/* `level` is the duty in 256ths. Return ACCEPTED, or why not. */
uint8_t pwm_set(uint16_t level);

bool pwm_is_on(void);
bool pwm_on_too_long(uint32_t now);
