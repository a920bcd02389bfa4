/** Mooring's threads, by the names that Linux has for them. */
export const ACTORS = ['shard', 'downstream', 'registry', 'command', 'kafka', 'tracing', 'main'] as const;

export type Actor = (typeof ACTORS)[number];
