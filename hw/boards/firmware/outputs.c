#include "outputs.h"

#include <string.h>

#include "clock.h"
#include "link.h"
#include "pins.h"

#define MOST_JOBS 8          /* pulses and trains that run at the same moment */
#define SHORTEST_TICKS 200   /* of a pulse, and of the gap in a train */
#define NEAR_TICKS 12        /* too near to set the compare register safely: make the edge now */
#define ROOM_FOR_REPORTS 160 /* beyond this backlog a report waits, and with it the pin */

/* A pulse or a train. It keeps its pins until its end has been reported. */
typedef struct Job {
    struct Job *later; /* the one with the next edge */
    uint32_t due;
    uint8_t masks[3], pin; /* pin is NO_PIN while the job is free */
    bool high, unreported, cut, shortened;
    uint16_t left, begun; /* pulses */
    uint16_t fell;        /* the clock's low half, which is quick to read */
    uint32_t first_rise, rose, next_rise, width, period;
} Job;

static Job jobs[MOST_JOBS];
static Job *queue; /* soonest edge first, so that the interrupt is brief */
static uint8_t output_masks[3], busy_masks[3];
static volatile bool news; /* spares the main loop a scan after every byte */

#define EACH(job) for (Job *job = jobs; job < jobs + MOST_JOBS; job++)
#define INLINE static inline __attribute__((always_inline))

/* Interrupts must be off for these four. */
INLINE void enqueue(Job *job, uint32_t due) {
    Job **place = &queue;
    while (*place && since((*place)->due, due) >= 0) place = &(*place)->later;
    job->due = due, job->later = *place;
    *place = job;
}

static void rise(Job *job) {
    uint8_t b = PORTB | job->masks[0], c = PORTC | job->masks[1], d = PORTD | job->masks[2];
    PORTB = b, PORTC = c, PORTD = d;
    job->rose = clock_now_locked();
    job->high = job->unreported = true;
    job->left--, job->begun++;
    enqueue(job, job->rose + job->width);
}

INLINE void fall(Job *job) {
    uint8_t b = PORTB & ~job->masks[0], c = PORTC & ~job->masks[1], d = PORTD & ~job->masks[2];
    PORTB = b, PORTC = c, PORTD = d;
    job->fell = TCNT1;
    job->high = false;
}

static __attribute__((noinline)) void plan_next_pulse(Job *job) {
    enqueue(job, job->next_rise += job->period);
}

void outputs_move_due(void) {
    uint32_t soon = clock_now_locked() + NEAR_TICKS;
    for (Job *job; (job = queue);) {
        if (since(job->due, soon) < 0) {
            OCR1A = job->due;
            soon = clock_now_locked() + NEAR_TICKS;
            if (since(job->due, soon) < 0) return;
        }
        queue = job->later, news = true;
        if (!job->high) {
            rise(job);
        } else {
            fall(job);
            if (job->left) plan_next_pulse(job);
        }
    }
}

ISR(TIMER1_COMPA_vect) { outputs_move_due(); }

void outputs_configure(const uint8_t *pins) {
    memset(jobs, 0, sizeof jobs);
    memset(busy_masks, 0, sizeof busy_masks);
    memset(output_masks, 0, sizeof output_masks);
    for (uint8_t index = 0; index < MOST_OUTPUTS; index++) {
        uint8_t pin = pins[index];
        if (pin == NO_PIN) continue;
        output_masks[pin_group(pin)] |= pin_mask(pin);
        *pin_direction(pin) |= pin_mask(pin);
    }
}

uint8_t outputs_start(const Train *train) {
    uint8_t pin = train->pulse.pin, masks[3];
    uint32_t width = train->pulse.width;
    if (!pin_usable(pin) || width < SHORTEST_TICKS || !train->count) return INVALID;
    if (train->count > 1 && (width > LONGEST_ON_TICKS || train->period > LONGEST_PERIOD_TICKS ||
                             train->period < width + SHORTEST_TICKS))
        return INVALID;
    memcpy(masks, train->others, sizeof masks);
    masks[pin_group(pin)] |= pin_mask(pin);
    for (uint8_t group = 0; group < 3; group++) {
        if (masks[group] & ~output_masks[group]) return INVALID;
        if (masks[group] & busy_masks[group]) return BUSY;
    }
    EACH(job) {
        if (job->pin != NO_PIN) continue;
        for (uint8_t group = 0; group < 3; group++)
            busy_masks[group] |= job->masks[group] = masks[group];
        job->pin = pin, job->period = train->period, job->left = train->count, job->begun = 0;
        job->cut = job->shortened = width > LONGEST_ON_TICKS;
        job->width = job->shortened ? LONGEST_ON_TICKS : width;
        ATOMIC_BLOCK(ATOMIC_FORCEON) {
            rise(job);
            job->first_rise = job->next_rise = job->rose;
            if (queue == job) OCR1A = job->due;
        }
        news = true;
        return ACCEPTED;
    }
    return BUSY;
}

static bool cut_short(Job *job) {
    ATOMIC_BLOCK(ATOMIC_RESTORESTATE) {
        if (!job->high && !job->left) return false;
        if (job->high) {
            fall(job);
            job->width = clock_now_locked() - job->rose;
        }
        Job **place = &queue;
        while (*place != job) place = &(*place)->later;
        *place = job->later;
        job->left = 0, job->cut = news = true, job->shortened = false;
        outputs_move_due(); /* sets the compare register for the next in the queue */
    }
    return true;
}

void outputs_end(uint8_t pin) {
    EACH(job) if (job->pin == pin) cut_short(job);
}

bool outputs_stop(void) {
    bool cut = false;
    EACH(job) cut |= cut_short(job);
    return cut;
}

bool outputs_ready(void) { return news && link_backlog() < ROOM_FOR_REPORTS; }

static void report_end(Job *job) {
    uint32_t planned = job->rose + job->width;
    uint32_t fell = planned + (int16_t)(job->fell - (uint16_t)planned);
    link_send(ENDED, &(Ended){job->pin, job->first_rise, fell, job->begun, job->cut}, sizeof(Ended));
    if (job->shortened) link_send(CUT, (uint8_t[]){TOO_LONG}, 1);
    for (uint8_t group = 0; group < 3; group++) busy_masks[group] &= ~job->masks[group];
    job->pin = NO_PIN;
}

/* One report a call, so that no command waits for many. */
void outputs_report(void) {
    news = false;
    EACH(job) {
        if (job->pin == NO_PIN) continue;
        bool rose, over;
        Stamp stamp = {job->pin, 0};
        ATOMIC_BLOCK(ATOMIC_FORCEON) {
            rose = job->unreported, over = !job->high && !job->left;
            stamp.ticks = job->rose, job->unreported = false;
        }
        if (rose) link_send(BEGAN, &stamp, sizeof stamp);
        else if (over) report_end(job);
        else continue;
        news = true;
        return;
    }
}
