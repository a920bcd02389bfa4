import { applyEdit } from '../../src/bundled/registry/edits.ts';

/** Adds or changes one device in a store, as `mooring device add` and `set` do. */
export async function editDevice({ devices }, tenantId, id, edit) {
  await devices.edit(tenantId, [id], (batch) => applyEdit(batch, id, edit));
}
