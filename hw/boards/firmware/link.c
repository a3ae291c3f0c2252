#include "link.h"

#include <avr/interrupt.h>
#include <avr/io.h>
#include <util/crc16.h>

/* Rings of 256, so that their indices wrap by themselves. */
static volatile uint8_t received[256], received_head, received_tail;
static volatile uint8_t unsent[256], unsent_head, unsent_tail;

ISR(USART_RX_vect) {
    uint8_t byte = UDR0, head = received_head;
    if ((uint8_t)(head + 1) == received_tail) return; /* the frame then fails its checksum */
    received[head] = byte;
    received_head = head + 1;
}

ISR(USART_UDRE_vect) {
    uint8_t tail = unsent_tail;
    if (tail != unsent_head) {
        UDR0 = unsent[tail];
        unsent_tail = ++tail;
    }
    if (tail == unsent_head) UCSR0B &= ~_BV(UDRIE0);
}

void link_start(void) {
    UCSR0A = 0;
    UCSR0C = _BV(UCSZ01) | _BV(UCSZ00);
    UBRR0 = F_CPU / 16 / BAUD - 1;
    UCSR0B = _BV(RXEN0) | _BV(TXEN0) | _BV(RXCIE0);
}

bool link_has_input(void) { return received_head != received_tail; }

const Command *link_receive(uint8_t *size) {
    static union {
        Command command;
        uint8_t bytes[sizeof(Command) + 2];
    } frame;
    static uint8_t length;
    static uint16_t crc;
    static bool inside, escaped;

    if (!link_has_input()) return 0;
    uint8_t byte = received[received_tail];
    received_tail++;

    if (byte == FRAME_START) {
        inside = true, escaped = false, length = 0, crc = 0xFFFF;
    } else if (byte == FRAME_END) {
        /* A CRC run over its own two bytes leaves 0. */
        bool sound = inside && !escaped && length >= 3 && crc == 0;
        inside = false;
        *size = length - 3;
        if (sound) return &frame.command;
    } else if (byte == FRAME_ESCAPE && !escaped) {
        escaped = true;
    } else if (inside && length < sizeof frame.bytes) {
        if (escaped) byte ^= ESCAPE_XOR;
        escaped = false;
        frame.bytes[length++] = byte;
        crc = _crc_xmodem_update(crc, byte);
    } else {
        inside = false;
    }
    return 0;
}

uint8_t link_backlog(void) { return unsent_head - unsent_tail; }

static void put(uint8_t byte) {
    unsent[unsent_head] = byte;
    unsent_head++;
}

static uint16_t put_escaped(uint16_t crc, uint8_t byte) {
    if (byte >= FRAME_START && byte <= FRAME_ESCAPE) {
        put(FRAME_ESCAPE);
        put(byte ^ ESCAPE_XOR);
    } else {
        put(byte);
    }
    return _crc_xmodem_update(crc, byte);
}

void link_send(uint8_t type, const void *body, uint8_t size) {
    static uint8_t sequence;
    sequence++;
    if (link_backlog() + 2 * (size + 4) + 2 > 255) return;

    put(FRAME_START);
    uint16_t crc = put_escaped(put_escaped(0xFFFF, type), sequence);
    for (const uint8_t *byte = body; size; size--) crc = put_escaped(crc, *byte++);
    put_escaped(0, crc >> 8);
    put_escaped(0, crc);
    put(FRAME_END);
    UCSR0B |= _BV(UDRIE0); /* if the interrupt clears it meanwhile, it merely runs once more */
}
