import { startArtemisNetwork } from './artemis.ts';
import { startKafkaNetwork } from './kafka.ts';
import { startRabbitMqNetwork } from './rabbitmq.ts';
import { startScriptedNetwork } from './scripted.ts';

/** Short timeouts, so that short faults outlast them. */
const HASTY = {
  ...{ SEND_MESSAGE_TIMEOUT: 1000, LINK_ESTABLISHMENT_TIMEOUT: 1000, REQUEST_TIMEOUT: 200 },
  ...{ CONNECT_TIMEOUT: 5000, IDLE_TIMEOUT: 2000, RECONNECT_MAX_DELAY: 500 },
};
/** A JVM that has just started beside the test is slow, and that is not the fault to be studied. */
const PATIENT = {
  ...HASTY,
  ...{ SEND_MESSAGE_TIMEOUT: 3000, LINK_ESTABLISHMENT_TIMEOUT: 3000, REQUEST_TIMEOUT: 3000, IDLE_TIMEOUT: 6000 },
};

/** The network's settings have their defaults. `timeouts` is for the registry, and sets the length of the faults. */
const BROKER = {
  timeouts: { ...PATIENT, SEND_MESSAGE_TIMEOUT: 5000 },
  promises: { readsLater: true, storesCommands: true, redelivers: true },
  hasDefaults: true,
};

const KAFKA = {
  timeouts: PATIENT,
  promises: { readsLater: true, ordersByDevice: true, storesCommands: true },
};

/**
 * `start` resolves to `{settings, stop(), start(), isServed(), sendCommand(device, command), counts(), readBack()}` and
 * what its own faults need. Each of `counts()` must equal the number of connected devices. `promises` is for the ledger.
 */
export const NETWORKS = {
  scripted: { start: startScriptedNetwork, timeouts: HASTY },
  artemis: { ...BROKER, start: startArtemisNetwork },
  rabbitmq: { ...BROKER, start: startRabbitMqNetwork },
  kafka: { ...KAFKA, start: (t, options) => startKafkaNetwork(t, 1, options) },
  'kafka-cluster': { ...KAFKA, start: (t, options) => startKafkaNetwork(t, 3, options) },
};
