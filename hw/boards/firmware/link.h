/* Checksummed frames over the serial line. Nothing here waits. */
#pragma once
#include <stdbool.h>

#include "protocol.h"

void link_start(void);
bool link_has_input(void);

/* Take one received byte. If it ends a sound frame, return the command and set its body's size. */
const Command *link_receive(uint8_t *size);

/* Bytes that wait to be sent, of at most 255. */
uint8_t link_backlog(void);

/* With no room, the report is dropped, and the host sees a gap in the sequence numbers. */
void link_send(uint8_t type, const void *body, uint8_t size);
