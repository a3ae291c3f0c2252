/* The board's clock: Timer 1, in half microseconds, carried to 32 bits. */
#pragma once
#include <avr/interrupt.h>
#include <avr/io.h>
#include <util/atomic.h>

extern volatile uint16_t clock_overflows;

void clock_start(void);

/* Interrupts must be off. */
static inline __attribute__((always_inline)) uint32_t clock_now_locked(void) {
    union {
        uint16_t half[2];
        uint32_t whole;
    } now = {{TCNT1, clock_overflows}};
    if ((TIFR1 & _BV(TOV1)) && now.half[0] < 0x8000) now.half[1]++; /* not yet counted */
    return now.whole;
}

static inline uint32_t clock_now(void) {
    uint32_t now;
    ATOMIC_BLOCK(ATOMIC_RESTORESTATE) now = clock_now_locked();
    return now;
}

/* How long after `then` it is `now`, across a wrap. Negative if `then` is yet to come. */
static inline int32_t since(uint32_t then, uint32_t now) { return (int32_t)(now - then); }
