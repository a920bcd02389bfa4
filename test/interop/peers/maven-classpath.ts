import { execFile } from 'node:child_process';
import { hash } from 'node:crypto';
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { promisify } from 'node:util';
import { CACHE, debianPackages } from './install.ts';

const run = promisify(execFile);

function elementsOf(coordinates) {
  const names = ['groupId', 'artifactId', 'version'];
  return coordinates.split(':').reduce((xml, value, at) => `${xml}<${names[at]}>${value}</${names[at]}>`, '');
}

/** The class path of each `group:artifact:version` and all that it depends on, but for each excluded `group:artifact`. */
export async function mavenClasspath(artifacts, excluded = []) {
  const exclusions = excluded.map((name) => `<exclusion>${elementsOf(name)}</exclusion>`).join('');
  const dependency = (name) => `<dependency>${elementsOf(name)}<exclusions>${exclusions}</exclusions></dependency>`;
  const pom = `<project><modelVersion>4.0.0</modelVersion>${elementsOf('mooring:peer:1')}
    <dependencies>${artifacts.map(dependency).join('')}</dependencies></project>`;
  const cwd = join(CACHE, `classpath-${hash('sha256', pom).slice(0, 16)}`);
  const list = join(cwd, 'classpath');
  if (!existsSync(list) || !readFileSync(list, 'utf8').split(delimiter).every(existsSync)) {
    await run('mvn', ['--version']).catch(() => debianPackages('maven'));
    mkdirSync(cwd, { recursive: true });
    writeFileSync(join(cwd, 'pom.xml'), pom);
    const goal = ['dependency:build-classpath', `-Dmdep.outputFile=${list}`];
    await run('mvn', ['--batch-mode', '--quiet', ...goal], { cwd }).catch((error) => {
      throw new Error(`The peer ${artifacts[0]} is missing and could not be installed: ${error.stdout || error}`);
    });
  }
  return readFileSync(list, 'utf8');
}
