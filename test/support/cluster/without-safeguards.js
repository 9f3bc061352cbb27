// Loaded into every process to take safeguards out, which the fault run must then notice.

import { Sessions } from '#dist/src/accounts/sessions/records';
import { Reservations } from '#dist/src/accounts/sign-ups/reservations';
import { Waits } from '#dist/src/accounts/waits/records';
import { Users } from '#dist/src/users/users';

Reservations.prototype.release = async () => {};
Sessions.prototype.end = async () => [];
Users.prototype.delete = async () => {};
Waits.prototype.takeAnswer = async () => undefined;
