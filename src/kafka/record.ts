export type RecordHeaders = readonly (readonly [name: string, value: string | Uint8Array])[];

export interface OutgoingRecord {
  readonly key: string | Uint8Array;
  readonly value: Uint8Array | undefined;
  /** They may be encoded already. */
  readonly headers: RecordHeaders | Uint8Array;
}

export interface IncomingRecord {
  readonly key: Buffer | undefined;
  readonly value: Buffer | undefined;
  readonly headers: ReadonlyMap<string, Buffer>;
}
