// Four flickering LEDs for psybci's ssvep_gaze task, on an Arduino UNO.
// The wiring and the serial protocol are in ../README.md.

#include <avr/sleep.h>
#include <util/atomic.h>
#include <util/crc16.h>

const char IDENTITY[] = "psybci-leds 1";  // the number is the protocol's version
const uint8_t N_LEDS = 4;
const uint8_t FIRST_LED_PIN = 4;  // pins 4 to 7 share port D, so one write switches all four
const uint8_t SYNC_PIN = 8;       // bit 0 of port B
const uint16_t TICK_HZ = 4000;
const uint16_t TICK_US = 1000000UL / TICK_HZ;
const uint16_t SYNC_TICKS = TICK_HZ / 100;
const uint16_t SILENCE_TICKS = TICK_HZ;  // one second with no valid command darkens the LEDs
const uint32_t MIN_MILLIHERTZ = 500, MAX_MILLIHERTZ = 100000;

enum State : uint8_t { DARK, STARTING, RUNNING };

// A phase goes once round 2^32 per cycle. The LED is lit while its phase is below its limit.
uint32_t phases[N_LEDS];
volatile uint32_t steps[N_LEDS], limits[N_LEDS];
volatile State state = DARK;
volatile uint32_t nowUs, startedUs;
volatile uint16_t silentTicks, syncTicks;

char line[48];
uint8_t lineLength;
bool lineOverflowed;

// Only this interrupt switches the pins, so serial traffic cannot move an edge.
ISR(TIMER1_COMPA_vect) {
  nowUs += TICK_US;
  if (silentTicks < SILENCE_TICKS) silentTicks++;
  else state = DARK;
  if (state == STARTING) {
    memset(phases, 0, sizeof phases);
    startedUs = nowUs;
    syncTicks = SYNC_TICKS;
    state = RUNNING;
  }
  uint8_t lit = 0;
  if (state == RUNNING) {
    for (uint8_t led = 0, bit = 1 << FIRST_LED_PIN; led < N_LEDS; led++, bit <<= 1) {
      if (phases[led] < limits[led]) lit |= bit;
      phases[led] += steps[led];
    }
  }
  PORTD = (PORTD & 0x0F) | lit;
  if (syncTicks) {
    syncTicks--;
    PORTB |= 1;
  } else {
    PORTB &= ~1;
  }
}

uint32_t boardTimeUs() {
  uint32_t time;
  ATOMIC_BLOCK(ATOMIC_RESTORESTATE) { time = nowUs; }
  return time;
}

void configure(uint8_t led, uint32_t millihertz, uint32_t dutyPerMille) {
  uint32_t step = ((uint64_t)millihertz << 32) / (1000UL * TICK_HZ);
  uint32_t limit = dutyPerMille * (UINT32_MAX / 1000);
  ATOMIC_BLOCK(ATOMIC_RESTORESTATE) {
    steps[led] = step;
    limits[led] = limit;
  }
}

uint16_t checksum(const char *text) {
  uint16_t crc = 0;
  while (*text) crc = _crc_xmodem_update(crc, *text++);
  return crc;
}

void reply(uint32_t number, const char *verdict, uint32_t timeUs, const char *detail) {
  char text[64];
  uint8_t length = snprintf(text, sizeof text - 6, "%lu %s %lu %s", number, verdict, timeUs, detail);
  sprintf(text + length, "*%04X\n", checksum(text));
  Serial.print(text);
}

// Reads the next word of the line as a whole number within limits.
bool nextNumber(uint32_t &value, uint32_t lowest, uint32_t highest) {
  char *word = strtok(NULL, " "), *end;
  if (!word || !isdigit(*word)) return false;
  value = strtoul(word, &end, 10);
  return !*end && value >= lowest && value <= highest;
}

void obey(uint32_t number, const char *command, uint32_t receivedUs) {
  if (!strcmp(command, "SET")) {
    uint32_t led, millihertz, duty;
    if (!nextNumber(led, 0, N_LEDS - 1) || !nextNumber(millihertz, MIN_MILLIHERTZ, MAX_MILLIHERTZ) ||
        !nextNumber(duty, 0, 999) || strtok(NULL, " ")) {
      return reply(number, "ERR", receivedUs, "argument");
    }
    configure(led, millihertz, duty);
  } else if (strtok(NULL, " ")) {
    return reply(number, "ERR", receivedUs, "argument");
  } else if (!strcmp(command, "HELLO")) {
    return reply(number, "OK", receivedUs, IDENTITY);
  } else if (!strcmp(command, "START")) {
    state = STARTING;
    while (state == STARTING) {}
    receivedUs = startedUs;
  } else if (!strcmp(command, "STOP")) {
    state = DARK;
  } else if (strcmp(command, "PING")) {
    return reply(number, "ERR", receivedUs, "command");
  }
  reply(number, "OK", receivedUs, state == RUNNING ? "on" : "off");
}

void takeLine() {
  uint32_t receivedUs = boardTimeUs();
  char *star = strchr(line, '*'), *end;
  if (lineOverflowed) return reply(0, "ERR", receivedUs, "length");
  if (!star || strlen(star) != 5) return reply(0, "ERR", receivedUs, "checksum");
  *star = 0;
  if (strtoul(star + 1, &end, 16) != checksum(line) || *end) return reply(0, "ERR", receivedUs, "checksum");
  ATOMIC_BLOCK(ATOMIC_RESTORESTATE) { silentTicks = 0; }
  const char *number = strtok(line, " "), *command = strtok(NULL, " ");
  obey(number ? strtoul(number, NULL, 10) : 0, command ? command : "", receivedUs);
}

void setup() {
  for (uint8_t led = 0; led < N_LEDS; led++) {
    pinMode(FIRST_LED_PIN + led, OUTPUT);
    configure(led, 8500 + 1000 * led, 500);
  }
  pinMode(SYNC_PIN, OUTPUT);
  Serial.begin(115200);
  TIMSK0 = 0;  // millis() is not used, and its interrupt would delay ours
  TCCR1A = 0;
  TCCR1B = _BV(WGM12) | _BV(CS10);
  OCR1A = F_CPU / TICK_HZ - 1;
  TCNT1 = 0;
  TIMSK1 = _BV(OCIE1A);
  set_sleep_mode(SLEEP_MODE_IDLE);
}

void loop() {
  while (Serial.available()) {
    char character = Serial.read();
    if (character == '\n') {
      line[lineLength] = 0;
      if (lineLength) takeLine();
      lineLength = lineOverflowed = 0;
    } else if (character != '\r') {
      if (lineLength < sizeof line - 1) line[lineLength++] = character;
      else lineOverflowed = true;
    }
  }
  sleep_mode();
}
