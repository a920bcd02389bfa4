// How an adapter follows the bundled registry's changes at that registry itself, and so needs no network for it.

/** Application properties that no other registry sends. */
const NUMBER = 'mooring_change';
const TIME = 'mooring_change_time';
const ADDRESS = /^changes-after\/(\d{1,15})(?:\/(\d{1,15}))?$/;

/** The subject of the message that takes the place of changes which the registry can no longer name. */
export const CHANGES_MISSED = 'changes-missed';

/** The last change that somebody has seen. A restored database uses its numbers again, and the time tells them apart. */
export interface FeedPosition {
  /** 0 before the first. */
  readonly id: number;
  readonly madeAt: number | undefined;
}

/** In a notification they name its change. In a reply they offer the feed of the changes after that one. */
export function propertiesOf({ id, madeAt }: FeedPosition): Record<string, number> {
  return madeAt === undefined ? { [NUMBER]: id } : { [NUMBER]: id, [TIME]: madeAt };
}

export function positionIn(properties: Readonly<Record<string, unknown>> | undefined): FeedPosition | undefined {
  return positionOf(properties?.[NUMBER], properties?.[TIME]);
}

/** The source of Hono's notifications for all later changes. */
export function feedAddress({ id, madeAt }: FeedPosition): string {
  return `changes-after/${id}${madeAt === undefined ? '' : `/${madeAt}`}`;
}

export function positionAt(address: string): FeedPosition | undefined {
  const [, id, madeAt] = ADDRESS.exec(address) ?? [];
  return positionOf(id, madeAt);
}

function positionOf(id: unknown, madeAt: unknown): FeedPosition | undefined {
  return id === undefined ? undefined : { id: Number(id), madeAt: madeAt === undefined ? undefined : Number(madeAt) };
}
