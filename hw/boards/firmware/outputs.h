/* Pulses and trains, on one pin or several together. An interrupt times all but the first edge. */
#pragma once
#include <stdbool.h>

#include "protocol.h"

void outputs_configure(const uint8_t *pins);

/* Raise the pins now. Return ACCEPTED, or why not. */
uint8_t outputs_start(const Train *train);

/* End at once what was started on this pin. */
void outputs_end(uint8_t pin);

/* Lower every pin and forget every train. Return whether that cut anything short. */
bool outputs_stop(void);

/* Whether there may be a rise or an end to report, and the line has room for it. */
bool outputs_ready(void);
void outputs_report(void);

/* Make the edges that are due. Interrupts must be off. */
void outputs_move_due(void);
