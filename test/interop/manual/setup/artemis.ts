import { basename, dirname } from 'node:path';
import { mavenArtifact } from '../../peers/install.ts';
import { keepsTenantsApart } from '../tenant-login.ts';

export default async () => {
  const archive = await mavenArtifact('org.apache.activemq:apache-artemis:2.40.0:tar.gz:bin');
  const unpack = `tar -xzf /opt/peers/${basename(archive)} -C /opt/artemis --strip-components=1 --exclude='*/web'`;
  return {
    folders: { '/opt/peers': dirname(archive) },
    // The test must not depend on how full this machine's disk is.
    env: { JAVA_ARGS_APPEND: '-XX:TieredStopAtLevel=1 -Xms64m -Xmx512m -Dbrokerconfig.maxDiskUsage=-1' },
    before: (machine) => machine.run(`mkdir /opt/artemis; ${unpack}`, { user: 'root' }),
    after: { 'mosquitto_sub -t': keepsTenantsApart({ broker: 'artemis', registryPort: 25672 }) },
  };
};
