/* pupilbox's trigger board, for the Arduino Uno and Nano (ATmega328P at 16 MHz). */
#include <avr/sleep.h>
#include <avr/wdt.h>

#include "clock.h"
#include "inputs.h"
#include "link.h"
#include "outputs.h"
#include "pins.h"
#include "pwm.h"

static bool configured;
static int32_t slack_ticks;
static uint32_t heard_at;

static bool lower_all(void) {
    bool cut = pwm_is_on();
    pwm_set(0);
    return outputs_stop() || cut;
}

static void stop(void) {
    lower_all();
    inputs_stop();
    configured = false;
}

static void greet(void) {
    link_send(HELLO, (uint8_t[]){'p', 'u', 'p', 'i', 'l', 'b', 'o', 'x', VERSION}, 9);
}

static uint8_t configure(const Configure *wanted) {
    const uint8_t *pins = (const uint8_t *)wanted;
    uint32_t taken = 0;
    for (uint8_t index = 0; index < MOST_OUTPUTS + MOST_INPUTS + 1; index++) {
        uint8_t pin = pins[index];
        if (pin == NO_PIN) continue;
        if (!pin_usable(pin) || (taken & 1UL << pin)) return INVALID;
        taken |= 1UL << pin;
    }
    if (wanted->pwm != NO_PIN && !pwm_usable(wanted->pwm)) return INVALID;
    if (wanted->slack > SILENCE_TICKS) return INVALID;

    stop();
    for (uint8_t index = 0; index < MOST_INPUTS; index++) { /* it may have been an output */
        uint8_t pin = wanted->inputs[index];
        if (pin != NO_PIN) *pin_direction(pin) &= ~pin_mask(pin);
    }
    outputs_configure(wanted->outputs);
    pwm_configure(wanted->pwm);
    inputs_configure(wanted->inputs);
    slack_ticks = wanted->slack, configured = true;
    link_send(READY, 0, 0);
    return ACCEPTED;
}

/* A command from the future shows that the host has the clock wrong, so it is no safer. */
static bool fresh(uint32_t sent) {
    int32_t age = since(sent, heard_at);
    return -slack_ticks <= age && age <= slack_ticks;
}

static void obey(const Command *command, uint8_t size) {
    uint8_t type = command->type, pin = NO_PIN, verdict = ACCEPTED;
    heard_at = clock_now();
    if (type == PULSE && size == sizeof(Pulse) && configured) {
        Train single = {command->pulse, .count = 1};
        pin = single.pulse.pin;
        verdict = fresh(single.pulse.sent) ? outputs_start(&single) : LATE;
    } else if (type == TRAIN && size == sizeof(Train) && configured) {
        pin = command->pulse.pin;
        verdict = fresh(command->pulse.sent) ? outputs_start(&command->train) : LATE;
    } else if (type == END && size == 1) {
        outputs_end(command->end);
    } else if (type == LEVEL && size == sizeof(Level) && configured) {
        uint16_t level = command->level.level; /* it is never too late to go dark */
        verdict = !level || fresh(command->level.sent) ? pwm_set(level) : LATE;
    } else if (type == PING && size == 1) {
        link_send(PONG, &(Stamp){command->ping, heard_at}, sizeof(Stamp));
    } else if (type == CONFIGURE && size == sizeof(Configure)) {
        verdict = configure(&command->configure);
    } else if (type == STOP && size == 0) {
        stop();
        greet();
    } else {
        verdict = INVALID;
    }
    if (verdict != ACCEPTED) link_send(REFUSED, (uint8_t[]){pin, verdict}, 2);
}

static void guard(void) {
    uint32_t now = clock_now();
    if (since(heard_at, now) > SILENCE_TICKS) {
        heard_at = now;
        if (lower_all()) link_send(CUT, (uint8_t[]){SILENCE}, 1);
    }
    if (pwm_on_too_long(now)) {
        pwm_set(0);
        link_send(CUT, (uint8_t[]){TOO_LONG}, 1);
    }
}

/* Sleep until an interrupt. The clock's overflow gives one every 33 ms. */
static void rest(void) {
    cli();
    if (!outputs_ready() && !link_has_input() && !inputs_ready()) {
        sei(); /* takes effect after the next instruction, so no wake-up is missed */
        sleep_cpu();
    }
    sei();
}

int main(void) {
    MCUSR = 0;
    wdt_enable(WDTO_250MS); /* if this loop hangs, a reset releases the pins */
    set_sleep_mode(SLEEP_MODE_IDLE);
    sleep_enable();
    clock_start();
    link_start();
    sei();
    heard_at = clock_now();
    greet();
    for (;;) {
        wdt_reset();
        guard();
        /* Up to a frame each turn: a turn for each byte would not keep up with the line. */
        for (uint8_t count = 0; count < 32 && link_has_input(); count++) {
            uint8_t size;
            const Command *command = link_receive(&size);
            if (!command) continue;
            obey(command, size);
            break;
        }
        if (outputs_ready()) outputs_report();
        if (inputs_ready()) inputs_report();
        rest();
    }
}
