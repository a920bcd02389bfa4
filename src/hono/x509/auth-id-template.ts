import { type Failure, failure } from '../failure.ts';
import type { Certificate } from './certificate.ts';

const PLACEHOLDER = /\{\{subject-(dn|cn|ou|o)\}\}/g;

/** A misspelt placeholder would stay as it is, and so give all of a CA's certificates the same name. */
export function templateFault(template: string): string | undefined {
  const rest = template.replace(PLACEHOLDER, '');
  if (rest !== template && !/\{\{|\}\}/.test(rest)) return undefined;
  return 'must use {{subject-dn}}, {{subject-cn}}, {{subject-ou}} or {{subject-o}}, and no other placeholder';
}

/** Of an attribute that the subject repeats, the one printed last counts. */
export function expandAuthId(
  template: string,
  { subject, subjectName }: Pick<Certificate, 'subject' | 'subjectName'>,
): string | Failure {
  const fault = templateFault(template);
  if (fault) return failure('bad-credentials', `the CA's template ${JSON.stringify(template)} ${fault}`);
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
