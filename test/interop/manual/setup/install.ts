// The clone has its dependencies already. install.test.ts fetches them for a fresh one.
export default () => ({
  startsInClone: true,
  before: (machine) => machine.run('rm -r dist'),
  instead: {
    async 'npm install --global'(machine, t, { code }) {
      const files = (await machine.run(`tar -tf ${code.trim().split(' ').at(-1)}`)).split('\n');
      t.true(files.includes('package/dist/src/cli/main.js'));
    },
  },
});
