import { hash } from 'node:crypto';
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { CACHE, installers, obtainWithMaven } from './install.ts';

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
  return installers.run('maven', () => resolveWithMaven(artifacts[0], pom));
}

async function resolveWithMaven(what, pom) {
  const directory = join(CACHE, `classpath-${hash('sha256', pom).slice(0, 16)}`);
  const list = join(directory, 'classpath');
  if (!existsSync(list) || !readFileSync(list, 'utf8').split(delimiter).every(existsSync)) {
    const pomFile = join(directory, 'pom.xml');
    mkdirSync(directory, { recursive: true });
    writeFileSync(pomFile, pom);
    await obtainWithMaven(what, ['--file', pomFile, 'dependency:build-classpath', `-Dmdep.outputFile=${list}`]);
  }
  return readFileSync(list, 'utf8');
}
