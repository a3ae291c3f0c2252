/* An ATmega328P under simavr that runs only as far as it is told. tests/fakes/avr.py drives it.
 *
 * Usage: avr_chip IMAGE.hex. Each line of input is "CYCLE ORDER A B": run to that cycle, and then
 *   b BYTE 0     start to receive a byte     i PIN LEVEL   drive an input
 *   r CYCLES 0   hold in reset so long       w FROM TO     wire an output to an input
 *   h 0 0        hang, with interrupts off   s 0 0         answer "s CYCLE BAUD 0"
 * Meanwhile it prints "b CYCLE BYTE 0" for each byte sent, and "o CYCLE PIN LEVEL" for each edge. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <simavr/avr_extint.h>
#include <simavr/avr_ioport.h>
#include <simavr/avr_timer.h>
#include <simavr/avr_uart.h>
#include <simavr/sim_avr.h>
#include <simavr/sim_hex.h>

enum { PORTB = 0x25, PORTC = 0x28, PORTD = 0x2B, UCSR0A = 0xC0, UBRR0L = 0xC4, PINS = 20 };

static avr_t *chip;
static avr_uart_t *uart;
static FILE *answers;
static unsigned long long held_until;
static unsigned outputs, inputs, wired_to[PINS];

static void tell(char what, unsigned a, unsigned b) {
    fprintf(answers, "%c %llu %u %u\n", what, (unsigned long long)chip->cycle, a, b);
}

static void drive(unsigned pin, unsigned level) {
    char port = pin < 8 ? 'D' : pin < 14 ? 'B' : 'C';
    inputs = (inputs & ~(1u << pin)) | level << pin;
    int bit = pin < 14 ? pin % 8 : pin - 14;
    avr_raise_irq(avr_io_getirq(chip, AVR_IOCTL_IOPORT_GETIRQ(port), bit), level);
}

/* A pin that is not driven counts as low, as it is with a pull-down resistor. */
static unsigned driven_high(int port) { return chip->data[port] & chip->data[port - 1]; }

/* A timer's output, which takes the place of the port's while a bit in `control` is set. */
static struct Wave {
    char timer;
    unsigned channel, control, bit, pin, level;
} waves[] = {
    {'0', 0, 0x44, 7, 6}, {'0', 1, 0x44, 5, 5}, {'2', 0, 0xB0, 7, 11}, {'2', 1, 0xB0, 5, 3}};

static void wave_changed(avr_irq_t *irq, uint32_t level, void *wave) {
    ((struct Wave *)wave)->level = level & 1;
}

static void watch_outputs(void) {
    unsigned now = driven_high(PORTD) | (driven_high(PORTB) & 63) << 8 | driven_high(PORTC) << 14;
    unsigned driven = chip->data[PORTD - 1] | chip->data[PORTB - 1] << 8;
    for (struct Wave *wave = waves; wave < waves + 4; wave++)
        if (chip->data[wave->control] >> wave->bit & driven >> wave->pin & 1)
            now = (now & ~(1u << wave->pin)) | wave->level << wave->pin;
    for (unsigned pin = 0; now != outputs && pin < PINS; pin++) {
        if (!((now ^ outputs) >> pin & 1)) continue;
        outputs ^= 1u << pin;
        tell('o', pin, now >> pin & 1);
        if (wired_to[pin]) drive(wired_to[pin], now >> pin & 1);
    }
}

static unsigned cycles_per_bit(void) {
    unsigned divisor = (chip->data[UBRR0L] | chip->data[UBRR0L + 1] << 8) + 1;
    return divisor * (chip->data[UCSR0A] & 2 ? 8 : 16);
}

static void reset(void) {
    avr_cycle_count_t cycle = chip->cycle;
    avr_reset(chip);
    chip->cycle = cycle;
    avr_regbit_set(chip, chip->reset_flags.extrf);
    watch_outputs();
    for (unsigned pin = 0; pin < PINS; pin++) /* the reset made the chip forget them */
        if (inputs >> pin & 1) drive(pin, 0), drive(pin, 1);
}

/* Jump to the C library's exit, which is "cli" and then an endless loop. */
static void hang(void) {
    for (unsigned address = 0; address + 3 <= chip->flashend; address += 2)
        if (!memcmp(chip->flash + address, "\xf8\x94\xff\xcf", 4)) chip->pc = address;
    chip->state = cpu_Running;
}

static avr_cycle_count_t keep_awake(avr_t *avr, avr_cycle_count_t when, void *unused) {
    return avr->cycle + 1;
}

static void run_to(unsigned long long cycle) {
    if (held_until) {
        chip->cycle = cycle < held_until ? cycle : held_until;
        if (cycle < held_until) return;
        held_until = 0;
        reset();
    }
    if (chip->cycle >= cycle) return;
    /* A sleeping chip skips to its next timer, so there must be one here. */
    avr_cycle_timer_register(chip, cycle - chip->cycle, keep_awake, 0);
    while (chip->cycle < cycle) {
        uart->cycles_per_byte = 10 * cycles_per_bit(); /* simavr counts a parity bit too */
        if (chip->pc == chip->reset_pc) { /* a reset, even the watchdog's, undoes all this */
            avr_cycle_timer_register(chip, cycle - chip->cycle, keep_awake, 0);
            /* Or simavr looks at pins 2 and 3 on every cycle while they are low. */
            avr_extint_set_strict_lvl_trig(chip, 0, 0);
            avr_extint_set_strict_lvl_trig(chip, 1, 0);
        }
        int state = avr_run(chip);
        if (state == cpu_Done || state == cpu_Crashed) exit(3);
        watch_outputs();
    }
    avr_cycle_timer_cancel(chip, keep_awake, 0);
}

static void sent(avr_irq_t *irq, uint32_t byte, void *unused) { tell('b', byte & 255, 0); }

/* In place of simavr's real wait. A timer may just have moved a pin, and the count will now jump. */
static void before_sleep(avr_t *avr, avr_cycle_count_t cycles) { watch_outputs(); }

int main(int count, char **arguments) {
    answers = stdout;
    stdout = stderr; /* simavr prints remarks of its own */
    ihex_chunk_p chunks;
    int chunk_count = count == 2 ? read_ihex_chunks(arguments[1], &chunks) : 0;
    if (chunk_count < 1) return 2;

    chip = avr_make_mcu_by_name("atmega328p");
    avr_init(chip);
    chip->frequency = 16000000;
    chip->sleep = before_sleep;
    chip->log = LOG_NONE;
    chip->codeend = chip->flashend;
    chip->reset_pc = chunks[0].baseaddr; /* a boot loader starts high */
    for (int index = 0; index < chunk_count; index++)
        avr_loadcode(chip, chunks[index].data, chunks[index].size, chunks[index].baseaddr);
    for (avr_io_t *part = chip->io_port; part; part = part->next)
        if (!strcmp(part->kind, "uart")) uart = (avr_uart_t *)part;
    uart->flags = 0;
    avr_irq_register_notify(uart->io.irq + UART_IRQ_OUTPUT, sent, 0);
    for (struct Wave *wave = waves; wave < waves + 4; wave++) {
        int timer = AVR_IOCTL_TIMER_GETIRQ(wave->timer), output = TIMER_IRQ_OUT_COMP + wave->channel;
        avr_irq_register_notify(avr_io_getirq(chip, timer, output), wave_changed, wave);
    }
    reset();

    unsigned long long cycle, a;
    unsigned b;
    char order;
    while (scanf("%llu %c %llu %u", &cycle, &order, &a, &b) == 4) {
        run_to(cycle);
        if (order == 'b' && !held_until) avr_raise_irq(uart->io.irq + UART_IRQ_INPUT, a);
        if (order == 'i') drive(a, b);
        if (order == 'w') wired_to[a] = b;
        if (order == 'h') hang();
        if (order == 'r') reset(), held_until = cycle + a + 1;
        if (order == 's') tell('s', chip->frequency / cycles_per_bit(), 0), fflush(answers);
    }
    return 0;
}
