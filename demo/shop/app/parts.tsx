import Image from 'next/image';
import { imageLoader } from 'postern/image';
import { imageProps } from 'postern/sign';

export const euros = new Intl.NumberFormat('en', { style: 'currency', currency: 'EUR' }).format;

export async function Picture({ file, sizes }: { file: string; sizes: string }) {
  const props = await imageProps('picture', { file });
  return <Image {...props} loader={imageLoader} placeholder="blur" sizes={sizes} alt="" />;
}
