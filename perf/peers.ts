// Types for the tests' launchers, which have no annotations and so are imported out of the compiler's sight.
const fromTests = (path: string) => import(`../test/${path}.ts`);

interface Install {
  debianPackages(...names: string[]): Promise<void>;
}

interface Maven {
  mavenClasspath(coordinates: string[], excluded?: string[]): Promise<string>;
}

interface HonoAdapter {
  installHonoAdapter(): Promise<{ version: string }>;
  honoAdapterCommand(options: {
    networkPort: number;
    registryPort: number;
    directory: string;
    settings: object;
  }): Promise<{ command: string[]; port: number }>;
}

interface Ports {
  freePorts(count: 1): Promise<[number]>;
  freePorts(count: 2): Promise<[number, number]>;
  freePorts(count: 3): Promise<[number, number, number]>;
}

interface Postgres {
  startPostgres(settings: object): Promise<{
    url: string;
    pid: number;
    sql(text: string): Promise<string>;
    stop(): Promise<void>;
  }>;
}

interface Kafka {
  startKafka(properties: object): Promise<{ port: number; settings: Record<string, string>; stop(): Promise<void> }>;
}

interface Pki {
  issue(name: string): { key: string; cert: string };
}

interface Until {
  until(condition: () => unknown, timeoutMs?: number): Promise<unknown>;
}

export const { mavenClasspath }: Maven = await fromTests('interop/peers/maven-classpath');
export const { installHonoAdapter, honoAdapterCommand }: HonoAdapter = await fromTests('interop/peers/hono-adapter');
export const { debianPackages }: Install = await fromTests('interop/peers/install');
export const { freePorts }: Ports = await fromTests('interop/peers/broker-process');
export const { startPostgres }: Postgres = await fromTests('interop/peers/postgres');
export const { startKafka }: Kafka = await fromTests('interop/peers/kafka');
export const { issue }: Pki = await fromTests('support/pki');
export const { until }: Until = await fromTests('support/until');
