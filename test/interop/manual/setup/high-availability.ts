import { startNetwork } from '../stand-ins.ts';

const arrives = (payload) => (machine) => machine.terminals.get('network').shows([`…device=pump ${payload}`]);

export default () => ({
  packages: ['postgresql', 'haproxy', 'psmisc'],
  async before(machine) {
    await Promise.all([machine.run('sudo service postgresql start'), startNetwork(machine, ['broker.example'])]);
  },
  after: {
    'all is well': arrives('all is well'),
    'fuser --kill': (machine) =>
      Promise.all(['adapter-a', 'registry-b'].map((name) => machine.terminals.get(name).ended())),
    'still here': arrives('still here'),
  },
});
