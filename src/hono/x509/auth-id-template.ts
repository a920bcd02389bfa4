import { type Failure, failure } from '../failure.ts';
import type { Certificate } from './certificate.ts';

const PLACEHOLDER = /\{\{subject-(dn|cn|ou|o)\}\}/g;

/** Of an attribute that the subject repeats, the one printed last counts. */
export function expandAuthId(
  template: string,
  { subject, subjectName }: Pick<Certificate, 'subject' | 'subjectName'>,
): string | Failure {
  let missing: string | undefined;
  const authId = template.replace(PLACEHOLDER, (_placeholder, part: string) => {
    const wanted = part.toUpperCase();
    const value = wanted === 'DN' ? subject : subjectName.flat().findLast(({ type }) => type === wanted)?.text;
    if (!value) missing = wanted;
    return value ?? '';
  });
  if (missing === undefined) return authId;
  return failure('bad-credentials', `the auth-id template needs a ${missing}, and the subject has none`);
}
