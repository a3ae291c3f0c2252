#include "clock.h"

/* The first wrap comes 2 s after reset, so that a fault in handling it cannot hide for 36 minutes. */
volatile uint16_t clock_overflows = (uint16_t)-61;

ISR(TIMER1_OVF_vect) { clock_overflows++; }

void clock_start(void) {
    TCCR1A = 0;
    TCCR1B = _BV(CS11);
    TIMSK1 = _BV(TOIE1) | _BV(OCIE1A);
}
