#include "pwm.h"

#include "clock.h"
#include "pins.h"

static uint8_t pwm_pin = NO_PIN;
static bool on;
static uint32_t set_at;

void pwm_configure(uint8_t pin) {
    pwm_pin = pin;
    if (pin != NO_PIN) *pin_direction(pin) |= pin_mask(pin);
}

uint8_t pwm_set(uint16_t level) {
    uint8_t pin = pwm_pin;
    if (pin == NO_PIN || level > FULL_LEVEL) return INVALID;
    on = level, set_at = clock_now();

    /* The timer cannot give a duty of 0, so both ends of the range are plain levels. The two
     * timers' registers are alike, and 2 in the second divides by 8 on either. */
    bool varying = on && level < FULL_LEVEL, channel_a = pin == 6 || pin == 11;
    volatile uint8_t *timer = pin == 5 || pin == 6 ? &TCCR0A : &TCCR2A;
    uint8_t connect = channel_a ? _BV(COM0A1) : _BV(COM0B1);
    if (varying) timer[channel_a ? 3 : 4] = level - 1;
    timer[0] = varying ? connect | _BV(WGM01) | _BV(WGM00) : 0;
    timer[1] = varying ? 2 : 0;

    volatile uint8_t *port = pin_port(pin);
    uint8_t mask = pin_mask(pin);
    if (!varying) ATOMIC_BLOCK(ATOMIC_RESTORESTATE) *port = on ? *port | mask : *port & ~mask;
    return ACCEPTED;
}

bool pwm_is_on(void) { return on; }

bool pwm_on_too_long(uint32_t now) { return on && since(set_at, now) > LONGEST_ON_TICKS; }
