import { startNetwork } from '../stand-ins.ts';

// The sandbox stands in for Hono's router and registry. hono-fleet.test.ts runs Mooring beside the real adapter.
export default () => ({
  async before(machine) {
    await startNetwork(machine, ['dispatch-router', 'device-registry'], 25672);
    await machine.run('sudo mkdir /etc/hono');
    await machine.write('/etc/hono/adapter.credentials', 'username=mqtt-adapter@HONO\npassword=mqtt-secret\n');
  },
  after: { mosquitto_pub: (machine) => machine.terminals.get('network').shows(['…device=4711 {"temp": 5}']) },
});
