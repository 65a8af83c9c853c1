import { generateOpenApi } from '../codegen/openapi.ts';
import type { Env } from '../config/environment.ts';
import { runGenerator } from './generated.ts';

export async function openapi(args: string[], env: Env): Promise<number> {
  return runGenerator(args, env, (config) => `${JSON.stringify(generateOpenApi(config), null, 2)}\n`);
}
