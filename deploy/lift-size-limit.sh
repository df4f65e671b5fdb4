#!/bin/bash
# Takes out of a mosquitto configuration the size limit that earlier versions put there, which capped every
# program's messages. The rest of the file stays, and so does a limit of the user's own. Fails if there is none to lift.
set -euo pipefail

COMMENT='# weirmon rejects a larger payload, but would first have to receive it whole.'
LIMIT='message_size_limit 65536'

grep -qsxF "$COMMENT" "$1" && grep -qxF "$LIMIT" "$1" || exit 1
sed -i --follow-symlinks "/^$COMMENT\$/d; /^$LIMIT\$/d" "$1"
