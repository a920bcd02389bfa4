// A program that fills an event store in the folder that it is given until the disk refuses, consumes every event,
// and fills it again. It prints how many events it has stored each time, and how many were left in between.
import { EventStore } from '../../src/bundled/network/event-store.ts';

const ADDRESS = 'event/T';
const store = new EventStore(process.argv[2]);

async function fill() {
  const add = () => new Promise((done) => store.add(ADDRESS, Buffer.alloc(2000), undefined, done));
  let count = 0;
  while ((await Promise.all(Array.from({ length: 20 }, add))).every(({ kind }) => kind === 'accepted')) count += 20;
  return count;
}

function ids() {
  const all = [];
  for (let event = store.after(ADDRESS, 0); event; event = store.after(ADDRESS, event.id)) all.push(event.id);
  return all;
}

const first = await fill();
await Promise.all(ids().map((id) => new Promise((done) => store.remove(id, done))));
console.log(JSON.stringify({ first, left: ids().length, second: await fill() }));
store.close();
