import Image from 'next/image';
import { ApiError } from 'postern/client';
import { imageLoader } from 'postern/image';
import { imageProps } from 'postern/sign';

/** `imageProps` reads the picture, and throws if it cannot. One bad picture must not fail the page. */
async function propsOf(file: string) {
  try {
    return await imageProps('picture', { file });
  } catch (error) {
    if (error instanceof ApiError) return undefined;
    throw error;
  }
}

export async function Picture({ file, sizes }: { file: string; sizes: string }) {
  const props = await propsOf(file);
  if (!props) return <div className="picture missing">No picture</div>;
  return (
    <Image {...props} loader={imageLoader} placeholder="blur" sizes={sizes} className="picture" alt="" />
  );
}
