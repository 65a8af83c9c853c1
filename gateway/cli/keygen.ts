import { parseArgs } from 'node:util';
import { newSecret } from './secrets.ts';

export async function keygen(args: string[]): Promise<number> {
  parseArgs({ args });
  console.log(newSecret());
  return 0;
}
