import { startNetwork } from '../stand-ins.ts';

const PUBLISH = 'mosquitto_pub -u pump@DEFAULT_TENANT -P s3cret -q 1 -t telemetry -m again';

export default () => ({
  env: { MOORING_DRAIN_TIME: '0' },
  before: (machine) => startNetwork(machine, ['broker.example']),
  instead: {
    'npm install': (machine) => machine.run('sudo ln -s ~/mooring/node_modules/pm2/bin/pm2 /usr/local/bin/pm2'),
    async 'pm2 startup'(machine, t) {
      await machine.run(`pm2 kill; pm2 resurrect
        for port in 8088 8089; do curl --fail --silent --retry 60 --retry-delay 1 --retry-all-errors localhost:$port/readiness; done
        ${PUBLISH}`);
      const processes = JSON.parse(await machine.run('pm2 jlist'));
      t.deepEqual(processes.map(({ name }) => name).sort(), ['mooring', 'mooring', 'registry']);
    },
  },
  after: { 'SIZE=big': (machine) => machine.run(PUBLISH), 'Size: 4k': (machine) => machine.run(PUBLISH) },
});
