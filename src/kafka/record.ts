export interface OutgoingRecord {
  readonly key: string;
  readonly value: Uint8Array | undefined;
  readonly headers: readonly (readonly [name: string, value: string | Uint8Array])[];
}

export interface IncomingRecord {
  readonly key: Buffer | undefined;
  readonly value: Buffer | undefined;
  readonly headers: ReadonlyMap<string, Buffer>;
}
