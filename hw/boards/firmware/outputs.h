/* Pulses and trains. The main loop raises a pin and stamps it; an interrupt lowers it. */
#pragma once
#include <stdbool.h>

#include "protocol.h"

void outputs_configure(const uint8_t *pins, uint32_t slack);

/* Both return ACCEPTED, or why not. */
uint8_t outputs_pulse(uint8_t pin, uint32_t width);
uint8_t outputs_train(const Train *train);

/* Begin what is due and report it. Return whether more is waiting, and if so by when. */
bool outputs_serve(uint32_t *next);

/* Lower every pin and forget every train. Return whether that cut anything short. */
bool outputs_stop(void);

/* Interrupts must be off. */
void outputs_lower_due(void);
