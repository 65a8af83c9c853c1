import { writeFileSync } from 'node:fs';
import { editorSchema } from '../gateway/routes-file/file.ts';

const file = new URL('../config/routes.schema.json', import.meta.url);
writeFileSync(file, `${JSON.stringify(editorSchema(), null, 2)}\n`);
