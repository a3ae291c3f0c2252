#include "outputs.h"

#include "clock.h"
#include "link.h"
#include "pins.h"

#define SHORTEST_TICKS 200   /* of a pulse, and of the gap in a train */
#define NEAR_TICKS 12        /* too near to set the compare register safely: lower it now */
#define ROOM_FOR_REPORTS 160 /* beyond this backlog a report waits, and with it the pin */

typedef struct Output {
    struct Output *later; /* the next to fall */
    uint32_t end;
    volatile uint8_t *port;
    uint8_t mask, pin;
    bool unreported, shortened;
    uint16_t left; /* pulses of a train still to begin */
    uint32_t began, next, width, period;
} Output;

static Output outputs[MOST_OUTPUTS];
static uint8_t output_count;
static int32_t slack_ticks;
static bool working; /* spares the main loop a scan after every byte */

/* The pins that are high, soonest to fall first, so that the interrupt is brief. */
static Output *falling;

#define EACH(output) for (Output *output = outputs; output < outputs + output_count; output++)

void outputs_lower_due(void) {
    Output *first = falling;
    while (first) {
        OCR1A = first->end;
        if (since(first->end, clock_now_locked()) < -NEAR_TICKS) break;
        *first->port &= ~first->mask;
        first = first->later;
    }
    falling = first;
}

ISR(TIMER1_COMPA_vect) { outputs_lower_due(); }

static bool is_high(const Output *output) { return *output->port & output->mask; }

static void begin(Output *output) {
    ATOMIC_BLOCK(ATOMIC_FORCEON) {
        *output->port |= output->mask;
        output->began = clock_now_locked();
        uint32_t end = output->end = output->began + output->width;
        Output **place = &falling;
        while (*place && since((*place)->end, end) >= 0) place = &(*place)->later;
        output->later = *place;
        *place = output;
        if (falling == output) OCR1A = end;
    }
    output->unreported = working = true;
}

void outputs_configure(const uint8_t *pins, uint32_t slack) {
    slack_ticks = slack;
    output_count = 0;
    for (uint8_t index = 0; index < MOST_OUTPUTS; index++) {
        uint8_t pin = pins[index];
        if (pin == NO_PIN) continue;
        outputs[output_count++] = (Output){.pin = pin, .port = pin_port(pin), .mask = pin_mask(pin)};
        *pin_direction(pin) |= pin_mask(pin);
    }
}

static uint8_t claim(uint8_t pin, uint32_t width, Output **claimed) {
    EACH(output) {
        if (output->pin != pin || width < SHORTEST_TICKS) continue;
        if (is_high(output) || output->left || output->unreported) return BUSY;
        output->shortened = width > LONGEST_ON_TICKS;
        output->width = output->shortened ? LONGEST_ON_TICKS : width;
        *claimed = output;
        return ACCEPTED;
    }
    return INVALID;
}

uint8_t outputs_pulse(uint8_t pin, uint32_t width) {
    Output *output;
    uint8_t verdict = claim(pin, width, &output);
    if (verdict == ACCEPTED) begin(output);
    return verdict;
}

uint8_t outputs_train(const Train *train) {
    int32_t late = since(train->start, clock_now());
    if (late > slack_ticks) return LATE;
    if (late < -FURTHEST_TICKS || !train->count || train->period > FURTHEST_TICKS ||
        train->width > LONGEST_ON_TICKS || train->period < train->width + SHORTEST_TICKS)
        return INVALID;
    Output *output;
    uint8_t verdict = claim(train->pin, train->width, &output);
    if (verdict == ACCEPTED) {
        output->next = train->start, output->period = train->period, output->left = train->count;
        working = true;
    }
    return verdict;
}

static void begin_due(void) {
    EACH(output) {
        if (!output->left) continue;
        int32_t late = since(output->next, clock_now());
        if (late < 0) continue;
        if (late > slack_ticks) link_send(REFUSED, (uint8_t[]){output->pin, LATE}, 2);
        else if (is_high(output) || output->unreported) continue;
        else begin(output);
        output->left--;
        output->next += output->period;
    }
}

bool outputs_serve(uint32_t *next) {
    if (!working) return false;
    begin_due();
    working = false;
    bool reported = false; /* one a turn, so that no train waits for many */
    uint32_t now = clock_now();
    EACH(output) {
        if (output->unreported && !reported && link_backlog() < ROOM_FOR_REPORTS) {
            link_send(BEGAN, &(Stamp){output->pin, output->began}, sizeof(Stamp));
            output->unreported = false, reported = true;
        }
        if (output->shortened && !is_high(output)) {
            link_send(CUT, (uint8_t[]){TOO_LONG}, 1);
            output->shortened = false;
        }
        if (!output->unreported && !output->left && !output->shortened) continue;
        uint32_t due = output->unreported ? now : output->left ? output->next : output->end;
        if (!working || since(*next, due) < 0) *next = due;
        working = true;
    }
    return working;
}

bool outputs_stop(void) {
    bool cut = false;
    EACH(output) {
        ATOMIC_BLOCK(ATOMIC_RESTORESTATE) {
            cut |= is_high(output) || output->left;
            *output->port &= ~output->mask;
        }
        output->left = 0, output->shortened = false;
    }
    ATOMIC_BLOCK(ATOMIC_RESTORESTATE) falling = 0;
    return cut;
}
