import { startArtemisNetwork } from './artemis.ts';
import { startKafkaNetwork } from './kafka.ts';
import { startScriptedNetwork } from './scripted.ts';

/** Hono's default timeouts, but dead peers are found and tried again sooner. */
const HASTY = {
  ...{ SEND_MESSAGE_TIMEOUT: 1000, LINK_ESTABLISHMENT_TIMEOUT: 1000, REQUEST_TIMEOUT: 200 },
  ...{ CONNECT_TIMEOUT: 5000, IDLE_TIMEOUT: 2000, RECONNECT_MAX_DELAY: 500 },
};
/** A JVM that has just started beside the test is slow, and that is not the fault to be studied. */
const PATIENT = {
  ...HASTY,
  ...{ SEND_MESSAGE_TIMEOUT: 3000, LINK_ESTABLISHMENT_TIMEOUT: 3000, REQUEST_TIMEOUT: 3000, IDLE_TIMEOUT: 6000 },
};

const KAFKA = {
  timeouts: PATIENT,
  promises: { readsLater: true, ordersByDevice: true, storesCommands: true },
  // Longer than the adapter's deadline for a record, so that the adapter decides who is disconnected.
  devicePatienceMs: 45_000,
};

/**
 * `start` resolves to `{settings, stop(), start(), isServed(), sendCommand(device, command), counts(), readBack()}` and
 * what its own faults need. Each of `counts()` must equal the number of connected devices. `promises` is for the ledger.
 */
export const NETWORKS = {
  scripted: { start: startScriptedNetwork, timeouts: HASTY },
  artemis: {
    start: startArtemisNetwork,
    timeouts: PATIENT,
    promises: { readsLater: true, redelivers: true, storesCommands: true },
  },
  kafka: { ...KAFKA, start: (t, options) => startKafkaNetwork(t, 1, options) },
  'kafka-cluster': { ...KAFKA, start: (t, options) => startKafkaNetwork(t, 3, options) },
};
