import { seededRandom } from '../../support/random.ts';

const SEED = 14;
const SEEDED_SCENARIOS = 40;
const EMPTY_NOTIFICATION = 'application%2Fvnd.eclipse-hono-empty-notification';
/** Numbers are given as they are to be written. */
const SCALARS = [
  ...['text', '', 'ü水', true, false],
  ...['0', '-7', '300', '2147483648', '9223372036854775807', '0.5', '2.0', '1e3', '-0.0'].map(JSON.rawJSON),
];

const each = (values, scenarioOf) => Object.fromEntries(values.map(scenarioOf));

export const publishing = (deviceId, topic, packet, data) => ({
  ...data,
  play: async (run) => (await run.connect(deviceId)).publish(topic, packet),
});

/** A telemetry message and an event. */
const withData = (tenant, d = {}, bag = '') => ({
  tenant,
  devices: { d },
  async play(run) {
    for (const endpoint of ['t', 'e']) await (await run.connect('d')).publish(`${endpoint}${bag}`);
  },
});

const consumer = (endpoint, qos, answer) => ({
  async play(run) {
    const node = Object.assign(run.at(`${endpoint}/$T`), answer);
    const client = await run.connect('d');
    // Without credit nothing arrives, so this also waits for the end of the connection.
    const reply = await client.publish(endpoint, { qos });
    node.outcome = 'accepted';
    if (reply?.cmd !== 'closed') await client.publish(endpoint);
  },
});

const afterChange = (deviceId, topic, change) => ({
  cacheControl: 'no-cache',
  async play(run) {
    const client = await run.connect(deviceId);
    await client.publish(topic);
    change(run);
    await client.publish(topic);
  },
});

const TOPICS = [
  ...['t/', 't//', 't/$T', 't/$T/', 't//d', 't/$T/d', 'telemetry/$T/d/more/levels', 't/other/d', 't/$T/stranger'],
  ...[
    'e/$T/d',
    'event//d',
    'Telemetry',
    'tele',
    'control',
    'command_response/$T/d',
    '/t',
    't/+',
    't/#',
    'e?hono-ttl=5',
  ],
  ...[
    't/?',
    't/?a',
    't/?a=1&b=2;c',
    't/?unit=%B0C',
    't/?unit=%C2%B0C',
    't/?a=%zz',
    't/?a=100%',
    't//d/?a=/b',
    't/?水=ü',
  ],
  ...['t/?content-type=text%2Fplain', 'e/?HONO-TTL=5', 'e/?hono-ttl=5&hono-ttl=6', 'e/?hono-ttl=5/?hono-ttl=6'],
  ...[
    'e/?hono-ttl=%35',
    'e/?hono-ttl=%2B5',
    'e/?hono-ttl',
    'e/?hono-ttl=5000000',
    't/?hono-ttl=5',
    't//x/?on-error=ignore',
  ],
];

/** A client's life, made of what Hono and Mooring are meant to agree on. It may end with a fault. */
function seeded(random) {
  const { pick, chance, between } = random;
  const some = (entries) => Object.fromEntries(entries.filter(() => chance(0.5)));
  const defaults = () =>
    some([
      ...['a', 'b', 'c', 'Ü'].map((name) => [name, pick(SCALARS)]),
      ['content-type', pick(['text/plain', 'application/json; charset=utf-8'])],
      ['content-encoding', pick(['gzip', 'br'])],
      ['ttl', between(1, 100)],
    ]);
  const clientId = pick(['d', 'gw']);
  const places = ['', '/', `//${clientId}`, `/$T/${clientId}`, ...(clientId === 'gw' ? ['//child', '/$T/child'] : [])];
  const packets = Array.from({ length: between(3, 8) }, () => {
    const endpoint = pick(['t', 'telemetry', 'e', 'event']);
    const bag = pick(['', '', `/?hono-ttl=${between(1, 100)}`, `/?n=%${between(16, 255).toString(16)}`]);
    const payload = Buffer.from(Array.from({ length: between(1, 400) }, () => random.below(256)));
    const qos = endpoint.startsWith('e') ? 1 : pick([0, 1]);
    return { topic: `${endpoint}${pick(places)}${bag}`, qos, payload, retain: chance(0.3) };
  });
  const faults = [
    { topic: 't//stranger' },
    { topic: 'e', qos: 0 },
    { topic: 't', payload: '' },
    { topic: 't', qos: 2 },
  ];
  if (chance(0.5)) packets.push(pick(faults));
  return {
    tenant: { defaults: defaults(), 'resource-limits': some([['max-ttl', between(1, 100)]]) },
    devices: { [clientId]: { defaults: defaults() }, child: { via: ['gw'], defaults: defaults() } },
    async play(run) {
      const client = await run.connect(clientId);
      for (const { topic, ...packet } of packets) await client.publish(topic, packet);
    },
  };
}

const random = seededRandom(SEED);

export const MESSAGES = {
  ...each(TOPICS, (topic) => [`the topic ${topic}`, publishing('d', topic)]),
  ...each(['t//child', 'e/$T/child', 't//stranger', 't//unknown', 't/other/child', 't/$T/gw'], (topic) => [
    `a gateway on ${topic}`,
    publishing('gw', topic),
  ]),
  'a device that has a gateway': publishing('child', 't'),
  ...each(
    ['telemetry', 'event'].flatMap((topic) => [0, 1, 2].map((qos) => [topic, qos])),
    ([topic, qos]) => [`${topic} at QoS ${qos}`, publishing('d', topic, { qos, retain: true })],
  ),
  ...each(['t', 'e', 't/?content-type=a%2Fb', `e/?content-type=${EMPTY_NOTIFICATION}`], (topic) => [
    `an empty payload on ${topic}`,
    publishing('d', topic, { payload: '' }),
  ]),
  'an empty payload with a default type': publishing(
    'd',
    't',
    { payload: '' },
    { tenant: { defaults: { 'content-type': 'a/b' } } },
  ),
  ...each([2000, 2048, 2049], (size) => [
    `a payload of ${size} bytes`,
    publishing('d', 't', { payload: 'x'.repeat(size) }),
  ]),

  'defaults of each type': withData({ defaults: each(SCALARS, (value) => [value.rawJSON ?? value, value]) }),
  "a device's defaults over its tenant's": withData(
    { defaults: { a: 1, b: 1, ttl: 1 } },
    { defaults: { b: 'd', ttl: 2 } },
  ),
  ...each(
    [
      ...[
        { nothing: null },
        { nested: { a: 1 } },
        { list: [1] },
        { ttd: 5 },
        { device_id: 'x' },
        { orig_adapter: 'x' },
      ],
      ...[
        { tenant_id: 'x' },
        { to: 'x', subject: 'x', durable: false, priority: 9, 'message-id': 'x', 'group-id': 'x' },
      ],
      ...[{ 'content-type': 5 }, { 'content-type': '' }, { ttl: '5' }, { ttl: 1.9 }, { ttl: 0 }, { ttl: -1 }],
      ...[{ 'ttl-telemetry-qos1': 5 }, { 'x-opt-retain': true }, { qos: 'x' }],
    ],
    (defaults) => [
      `the default ${Object.entries(defaults)[0]
        .map((part) => JSON.stringify(part))
        .join(':')}`,
      withData({ defaults }),
    ],
  ),
  ...each(
    [
      [10],
      [10, 30, 20],
      [60, undefined, 20],
      [0, 30],
      [0, undefined, 20],
      [-5, 30],
      ['x', 30],
      [1.5, 30],
      ['', 30, 20],
      [10, 30, -1],
      [10, 30, 0],
    ],
    ([asked, ttl, max]) => [
      `hono-ttl ${asked}, default ${ttl}, max-ttl ${max}`,
      withData({ defaults: { ttl }, 'resource-limits': { 'max-ttl': max } }, {}, `/?hono-ttl=${asked}`),
    ],
  ),

  ...each(
    [
      ['telemetry', 0],
      ['telemetry', 1],
      ['event', 1],
    ].flatMap((kind) =>
      [{ outcome: 'rejected' }, { outcome: 'released' }, { outcome: 'hold' }, { credit: 0 }].map((answer) => [
        ...kind,
        answer,
      ]),
    ),
    ([endpoint, qos, answer]) => [
      `${endpoint} at QoS ${qos} meets ${answer.outcome ?? 'no credit'}`,
      consumer(endpoint, qos, answer),
    ],
  ),

  'the tenant is disabled later': afterChange('d', 't', ({ tenant }) =>
    Object.assign(tenant.record, { enabled: false }),
  ),
  'the device is disabled later': afterChange('d', 't', ({ failing }) => Object.assign(failing, { registration: 404 })),
  'the gateway is withdrawn later': afterChange('gw', 't//child', ({ tenant }) =>
    Object.assign(tenant.devices, { child: {} }),
  ),
  'the credentials are deleted later': afterChange('d', 't', ({ tenant }) =>
    Object.assign(tenant.credentials, { d: null }),
  ),
  'the registry fails later': afterChange('d', 't', ({ failing }) => Object.assign(failing, { registration: 503 })),
  'the defaults change later': afterChange('d', 't', ({ tenant }) =>
    Object.assign(tenant.record, { defaults: { a: 1 } }),
  ),

  ...each(Array.from({ length: SEEDED_SCENARIOS }), (_, at) => [`seeded ${at + 1}`, seeded(random)]),
};
