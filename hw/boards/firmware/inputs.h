/* Edges on the inputs, stamped in an interrupt and reported from the main loop. */
#pragma once
#include <stdbool.h>

#include "protocol.h"

/* Watch these pins, and report their present levels. */
void inputs_configure(const uint8_t *pins);
void inputs_stop(void);

/* Whether there are edges to report and the line is free for them. */
bool inputs_ready(void);
void inputs_report(void);
