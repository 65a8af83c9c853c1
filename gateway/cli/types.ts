import { generateTypes } from '../codegen/types.ts';
import type { Env } from '../config/environment.ts';
import { runGenerator } from './generated.ts';

export async function types(args: string[], env: Env): Promise<number> {
  return runGenerator(args, env, generateTypes);
}
