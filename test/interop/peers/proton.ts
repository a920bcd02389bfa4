import { join } from 'node:path';
import { debianPackages } from './install.ts';
import { startProgram, startSandbox } from './program.ts';

/** With the correlation id `0`, it makes the request id of the examples in Hono's user guide. */
const REPLY_TO = 'command_response/DEFAULT_TENANT/4711/f8ab0b53-bd96-4d99-9d9c-56b868474a6a';

export function startPython(t, script, ...args) {
  return startProgram(t, '/usr/bin/python3', [join(import.meta.dirname, script), ...args.map(String)]);
}

/** A sandbox with a Qpid Proton application attached, and a shell in which mosquitto's clients find it. */
export async function sandboxWithProton(t, env) {
  await debianPackages('mosquitto-clients', 'python3-qpid-proton');
  const { ports, dataDirectory } = await startSandbox(t, env);
  const application = startPython(t, 'proton_application.py', ports.amqp, 'DEFAULT_TENANT', REPLY_TO);
  await application.next({ kind: 'ready' });
  return {
    ports,
    application,
    shell(line) {
      const port = line.includes('-p 8883') ? ports.mqtts : ports.mqtt;
      const command = `exec stdbuf -oL ${line.replace('-p 8883', '')} -p ${port}`;
      return startProgram(t, 'sh', ['-c', command], { cwd: dataDirectory });
    },
    /** Sends `setBrightness` to 4711, and resolves with the outcome. */
    async command(body, { oneWay = false } = {}) {
      const request = oneWay ? {} : { reply_to: REPLY_TO, correlation_id: '0' };
      application.tell({ address: 'command/DEFAULT_TENANT/4711', subject: 'setBrightness', body, ...request });
      return (await application.next({ kind: 'outcome' })).state;
    },
  };
}
