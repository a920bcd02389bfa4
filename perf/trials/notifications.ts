import type { Fleet } from '../load/fleet.ts';
import { until } from '../peers.ts';
import type { Rig } from '../rig.ts';
import { countUpTo } from './burst.ts';
import type { Figures } from './figures.ts';

const EFFECT_TIMEOUT_MS = 5000;

/** Measures while the registry reports changes, and fails unless the server has really listened. */
export async function whileNotified(
  rig: Rig,
  fleet: Fleet,
  perSecond: number,
  measure: () => Promise<Figures>,
): Promise<Figures> {
  const consumer = rig.consumer.remote;
  await consumer.startNotifications(perSecond);
  const figures = await measure().finally(() => consumer.stopNotifications());
  const { due, accepted: acceptedInTime } = await consumer.notifications();
  const accepted = await countUpTo(due, async () => (await consumer.notifications()).accepted);
  if (accepted < due) throw new Error(`only ${accepted} of ${due} notifications were accepted`);

  // Accepting a notification is not yet reading it.
  const [client] = fleet.clients;
  await consumer.notifyDisabled(client?.id as string);
  await until(() => client?.ending, EFFECT_TIMEOUT_MS).catch(() => {
    throw new Error('a notification that disables a device has not closed its connection');
  });
  return { ...figures, notificationsPerSecond: (perSecond * acceptedInTime) / due };
}
