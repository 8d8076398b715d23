/* An Arduino UNO in simavr, in real time, with its serial port on a pseudo-terminal.
 *
 *   uno SKETCH.elf TERMINAL_FD TRUE_HZ
 *
 * Prints "seconds pin level" for every edge of pins 4 to 8, on the monotonic clock as the board's true
 * frequency has it. Like a real board just after its port is opened, it is deaf at first. */
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

#include <simavr/avr_ioport.h>
#include <simavr/avr_uart.h>
#include <simavr/sim_avr.h>
#include <simavr/sim_elf.h>

static avr_t *avr;
static int terminal, is_full;
static double true_hz, start_s;

static double now_s(void) {
  struct timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  return now.tv_sec + now.tv_nsec * 1e-9;
}

static void on_pin(avr_irq_t *irq, uint32_t level, void *pin) {
  if (level != irq->value) printf("%.7f %ld %u\n", start_s + avr->cycle / true_hz, (long)pin, level);
}

static void on_byte(avr_irq_t *irq, uint32_t value, void *unused) {
  char byte = value;
  if (write(terminal, &byte, 1) < 0) return;
}

static void on_room(avr_irq_t *irq, uint32_t value, void *full) { is_full = value && full; }

static void never_wait(avr_t *unused, avr_cycle_count_t cycles) {}

static avr_irq_t *uart(int irq) { return avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ('0'), irq); }

int main(int argc, char **argv) {
  elf_firmware_t sketch = {0};
  if (argc != 4 || elf_read_firmware(argv[1], &sketch)) return 1;
  terminal = atoi(argv[2]);
  true_hz = atof(argv[3]);
  fcntl(terminal, F_SETFL, O_NONBLOCK);
  setvbuf(stdout, NULL, _IOLBF, 0);

  avr = avr_make_mcu_by_name("atmega328p");
  avr_init(avr);
  sketch.frequency = 16000000;
  avr_load_firmware(avr, &sketch);
  avr->sleep = never_wait;
  uint32_t no_flags = 0;
  avr_ioctl(avr, AVR_IOCTL_UART_SET_FLAGS('0'), &no_flags);
  avr_irq_register_notify(uart(UART_IRQ_OUTPUT), on_byte, NULL);
  avr_irq_register_notify(uart(UART_IRQ_OUT_XON), on_room, NULL);
  avr_irq_register_notify(uart(UART_IRQ_OUT_XOFF), on_room, avr);
  for (long pin = 4; pin <= 8; pin++)
    avr_irq_register_notify(avr_io_getirq(avr, AVR_IOCTL_IOPORT_GETIRQ(pin < 8 ? 'D' : 'B'), pin % 8), on_pin, (void *)pin);

  char byte;
  while (read(terminal, &byte, 1) != 1) usleep(2000);
  usleep(1500000);
  while (read(terminal, &byte, 1) == 1) {}

  start_s = now_s();
  for (avr_cycle_count_t until = 0;;) {
    for (until += 16000; avr->cycle < until;)
      if (avr_run(avr) == cpu_Crashed) return 1;
    double ahead_s = start_s + avr->cycle / true_hz - now_s();
    if (ahead_s > 0) usleep(ahead_s * 1e6);
    while (!is_full && read(terminal, &byte, 1) == 1) avr_raise_irq(uart(UART_IRQ_INPUT), (unsigned char)byte);
  }
}
