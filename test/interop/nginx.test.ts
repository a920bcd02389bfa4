// nginx on the same machine, with nothing but `proxy_pass`: every request then comes from loopback and names it.
import { spawn } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { newcomer } from '../support/bundled-commands.ts';
import { until } from '../support/until.ts';
import { freePorts } from './peers/broker-process.ts';
import { debianPackages } from './peers/install.ts';

await debianPackages('nginx');

for (const [title, settings] of [
  ['with a configured token', { MOORING_STATUS_TOKEN: 'hush' }],
  ['that trusts loopback', {}],
]) {
  test.serial(`behind nginx, a sandbox ${title} asks for its token`, async (t) => {
    const { home, serve, start } = newcomer(t);
    const { ports } = await serve('sandbox', [], settings);
    const { stdout: token } = await start(['token', 'show'], settings).exited;
    const [port] = await freePorts(1);
    const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((name) => `${name}_temp_path ${name};`);
    writeFileSync(
      join(home, 'nginx.conf'),
      `daemon off; master_process off; pid pid; events {}
       http { access_log off; ${temporary.join(' ')}
         server { listen 127.0.0.1:${port};
           location / { proxy_pass http://127.0.0.1:${ports.health}; }
           location /v1 { proxy_pass http://127.0.0.1:${ports.http}; } } }`,
    );
    const nginx = spawn('/usr/sbin/nginx', ['-p', home, '-c', 'nginx.conf', '-e', 'stderr'], { stdio: 'inherit' });
    t.teardown(() => nginx.kill());
    const statusOf = async (path, headers) => (await fetch(`http://127.0.0.1:${port}${path}`, { headers })).status;
    await until(async () => (await statusOf('/readiness').catch(() => 0)) === 200);
    for (const path of ['/api/connections', '/v1/tenants']) {
      t.deepEqual([await statusOf(path), await statusOf(path, { authorization: `Bearer ${token}` })], [401, 200]);
    }
  });
}
