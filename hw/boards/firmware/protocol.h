/* The protocol's numbers and commands. docs/reference/firmware.md explains them, and
 * hw/boards/arduino_protocol.py is the host's copy. Any change to a message needs a new VERSION. */
#pragma once
#include <stdint.h>

#define VERSION 2
#define BAUD 250000UL /* exact at 16 MHz */
#define TICKS_PER_MS 2000L

#define MOST_OUTPUTS 17 /* every usable pin */
#define MOST_INPUTS 4
#define NO_PIN 0
#define FULL_LEVEL 256

#define SILENCE_TICKS (500 * TICKS_PER_MS)
#define LONGEST_ON_TICKS (10200 * TICKS_PER_MS) /* 10 s, even on a clock that runs 2 % fast */
#define LONGEST_PERIOD_TICKS (612000 * TICKS_PER_MS) /* likewise 600 s: well inside half a wrap */

enum { FRAME_START = 0xA5, FRAME_END = 0xA6, FRAME_ESCAPE = 0xA7, ESCAPE_XOR = 0x20 };
enum {
    STOP = 'S', CONFIGURE = 'C', PING = 'K', PULSE = 'P', TRAIN = 'T', END = 'E', LEVEL = 'L'
};
enum {
    HELLO = 'h', READY = 'c', PONG = 'k', BEGAN = 'p', ENDED = 'e', EDGES = 'i', REFUSED = 'r',
    CUT = 'x'
};
enum { ACCEPTED, LATE, BUSY, INVALID }; /* why REFUSED */
enum { SILENCE = 1, TOO_LONG };         /* why CUT */
#define EDGES_LOST 0x80

/* The AVR is little-endian and pads nothing, so these are the bytes on the line. */
typedef struct {
    uint8_t outputs[MOST_OUTPUTS], inputs[MOST_INPUTS], pwm;
    uint32_t slack;
} Configure;
typedef struct {
    uint8_t pin;
    uint32_t sent, width;
} Pulse;
typedef struct {
    Pulse pulse;
    uint8_t others[3]; /* more pins to move with it, as bits of ports B, C and D */
    uint32_t period;
    uint16_t count;
} Train;
typedef struct {
    uint32_t sent;
    uint16_t level;
} Level;

typedef struct {
    uint8_t type;
    union {
        Configure configure;
        uint8_t ping, end;
        Pulse pulse;
        Train train;
        Level level;
    };
} Command;

/* The body of PONG and BEGAN, and each entry of EDGES. */
typedef struct {
    uint8_t what;
    uint32_t ticks;
} Stamp;

typedef struct {
    uint8_t pin;
    uint32_t first_rise, last_fall;
    uint16_t pulses;
    uint8_t cut;
} Ended;
