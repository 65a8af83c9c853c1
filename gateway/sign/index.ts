import type { Signer } from '../public/signer.ts';
import { sharedGateway } from '../server/shared.ts';
import { createSigner } from '../signing/urls.ts';
import { getAsApp } from '../transport/in-process.ts';
import { currentSettings } from './settings.ts';

export type { Placeholder, SignOptions } from '../public/signer.ts';

const signer = createSigner({ settings: currentSettings, get: (url) => getAsApp(sharedGateway, url) });

export const sign: Signer['sign'] = signer.sign;
export const srcset: Signer['srcset'] = signer.srcset;
export const imageSrc: Signer['imageSrc'] = signer.imageSrc;
export const imageProps: Signer['imageProps'] = signer.imageProps;
