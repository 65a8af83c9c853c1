import { simulate } from './simulate.ts';

// The drill runs this in a process of its own, since the simulation replaces the timers.
const [store, first, count] = process.argv.slice(2);
console.log(JSON.stringify(await simulate({ store, first: Number(first), count: Number(count) })));
