// Each rule of the ledger can fail.
import test from 'ava';
import { Device } from '../../chaos/device.ts';
import { Ledger } from '../../chaos/ledger.ts';
import { NETWORKS } from '../../chaos/networks/index.ts';

const LOST = ['acknowledged before it was accepted', 'lost'];
const REPLY_TO = 'command_response/T/app';
const RESPONSE = { address: REPLY_TO, tenantId: 'T', deviceId: 'd', correlationId: '0', status: 200, payload: '0' };

/** A device with one connection. Its message 0 is an event, and 1 and 2 are telemetry. */
function actionsOn(ledger) {
  const device = new Device({ tenantId: 'T', id: 'd' }, ledger);
  ledger.connected(device);
  const addressOf = (number) => device.message(number).address;
  return {
    acknowledge: (number) => ledger.acknowledged(0, number),
    store: (number, address = addressOf(number), id = 'd') => ledger.stored(address, id, `d@T 0 ${number}`),
    storeAs: (messageId) => ledger.stored(addressOf(1), 'd', 'd@T 0 1', messageId),
    command: () => ledger.commandSettled(ledger.commandSent(device, { deviceId: 'd', replyTo: REPLY_TO }), 'accepted'),
    deliver: (deviceId = 'd', connection = 0) => ledger.commandDelivered(0, device, deviceId, connection),
    killReader: () => ledger.commandReaderKilled(0),
    respond: () => ledger.responseAcknowledged(0),
    storeResponse: (fields) => ledger.responseStored({ ...RESPONSE, ...fields }),
  };
}

const ANSWERED = [['command'], ['deliver'], ['respond']];
const astray = (fields) => [
  [...ANSWERED, ['storeResponse', fields]],
  ['a response went astray', 'response lost'],
];

for (const [network, title, actions, rules] of [
  [
    'kafka',
    'a message that is read after its PUBACK',
    [
      ['acknowledge', 1],
      ['store', 1],
    ],
    [],
  ],
  ['kafka', 'a message that is never read', [['acknowledge', 1]], LOST],
  [
    'kafka',
    'swapped messages',
    [
      ['store', 2],
      ['store', 1],
      ['acknowledge', 1],
      ['acknowledge', 2],
    ],
    ['out of order'],
  ],
  [
    'kafka',
    "a producer's retry that is stored again",
    [
      ['store', 1],
      ['store', 1],
    ],
    ['sent once and stored twice'],
  ],
  ['kafka', 'another tenant', [['store', 1, 'telemetry/U']], ['under another identity']],
  ['kafka', 'another device', [['store', 1, 'telemetry/T', 'e']], ['under another identity']],
  ['kafka', 'a command that vanishes', [['command']], ['command lost']],
  ['kafka', 'a command that vanishes with its reader', [['command'], ['killReader']], []],
  ['kafka', 'a command that vanishes later', [['killReader'], ['command']], ['command lost']],
  ['kafka', 'a command that comes twice', [['command'], ['deliver'], ['deliver', 'd', 1]], ['command delivered twice']],
  [
    'kafka',
    'a command under another id',
    [['command'], ['deliver', 'e']],
    ['command at another device', 'command lost'],
  ],
  ['kafka', 'a response', [...ANSWERED, ['storeResponse']], []],
  ['kafka', 'a response that is never read', ANSWERED, ['response lost']],
  ['kafka', 'a response with another correlation id', ...astray({ correlationId: '1' })],
  ['kafka', 'a response from another device', ...astray({ deviceId: 'e' })],
  ['kafka', 'a response from another tenant', ...astray({ tenantId: 'U' })],
  ['kafka', 'a response at another address', ...astray({ address: 'command_response/T/other' })],
  ['artemis', 'telemetry that is never read', [['acknowledge', 1]], LOST],
  [
    'artemis',
    'a message that comes again under its id',
    [
      ['storeAs', 'a'],
      ['storeAs', 'a'],
    ],
    [],
  ],
  [
    'artemis',
    'a message that comes again under another id',
    [
      ['storeAs', 'a'],
      ['storeAs', 'b'],
    ],
    ['sent once and stored twice'],
  ],
  ['artemis', 'a command that comes again on a new connection', [['command'], ['deliver'], ['deliver', 'd', 1]], []],
  [
    'artemis',
    'a command that comes again on its connection',
    [['command'], ['deliver'], ['deliver']],
    ['command written twice on one connection'],
  ],
  ['artemis', 'a command that vanishes', [['command']], ['command lost']],
]) {
  test(`the ledger for ${network} ${rules.length > 0 ? 'reports' : 'allows'} ${title}`, (t) => {
    const ledger = new Ledger(NETWORKS[network].promises);
    const on = actionsOn(ledger);
    for (const [action, ...values] of actions) on[action](...values);
    ledger.close();
    t.deepEqual([...ledger.violations.keys()], rules);
  });
}
