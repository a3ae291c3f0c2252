#include "inputs.h"

#include "clock.h"
#include "link.h"
#include "outputs.h"
#include "pins.h"

#define RING 64
#define MOST_PER_REPORT 6
#define QUIET_BACKLOG 12 /* edges give way to other reports */

typedef struct {
    uint8_t ports[3];
    uint32_t ticks;
    uint8_t lost;
} Snapshot;

static volatile Snapshot ring[RING];
static volatile uint8_t head, tail;
static volatile bool overrun;
static uint8_t groups[MOST_INPUTS], masks[MOST_INPUTS];

/* Interrupts must be off, and the ring must have room. */
static inline __attribute__((always_inline)) void snap(uint8_t lost) {
    volatile Snapshot *snapshot = &ring[head % RING];
    snapshot->ports[0] = PINB, snapshot->ports[1] = PINC, snapshot->ports[2] = PIND;
    snapshot->ticks = clock_now_locked();
    snapshot->lost = lost;
    head++;
}

ISR(PCINT0_vect) {
    if ((uint8_t)(head - tail) < RING) {
        snap(0);
    } else { /* stop listening, or a noisy input would starve all else */
        PCICR = 0;
        overrun = true;
    }
    /* This interrupt outranks the one that times pulses, so a burst of edges would delay them. */
    if (TIFR1 & _BV(OCF1A)) outputs_move_due();
}
ISR(PCINT1_vect, ISR_ALIASOF(PCINT0_vect));
ISR(PCINT2_vect, ISR_ALIASOF(PCINT0_vect));

static void listen(uint8_t lost) {
    ATOMIC_BLOCK(ATOMIC_RESTORESTATE) {
        overrun = false;
        PCICR = _BV(PCIE0) | _BV(PCIE1) | _BV(PCIE2);
        snap(lost);
    }
}

void inputs_configure(const uint8_t *pins) {
    PCMSK0 = PCMSK1 = PCMSK2 = 0;
    for (uint8_t index = 0; index < MOST_INPUTS; index++) {
        groups[index] = pin_group(pins[index]);
        masks[index] = pins[index] == NO_PIN ? 0 : pin_mask(pins[index]);
        (&PCMSK0)[groups[index]] |= masks[index];
    }
    listen(0);
}

void inputs_stop(void) {
    ATOMIC_BLOCK(ATOMIC_RESTORESTATE) {
        PCICR = 0;
        tail = head, overrun = false;
    }
}

bool inputs_ready(void) { return head != tail && link_backlog() < QUIET_BACKLOG; }

void inputs_report(void) {
    Stamp edges[MOST_PER_REPORT];
    uint8_t count = 0;
    for (; count < MOST_PER_REPORT && tail != head; count++, tail++) {
        volatile Snapshot *snapshot = &ring[tail % RING];
        uint8_t levels = snapshot->lost;
        for (uint8_t index = 0, bit = 1; index < MOST_INPUTS; index++, bit <<= 1)
            if (snapshot->ports[groups[index]] & masks[index]) levels |= bit;
        edges[count] = (Stamp){levels, snapshot->ticks};
    }
    link_send(EDGES, edges, count * sizeof(Stamp));
    if (overrun) listen(EDGES_LOST);
}
