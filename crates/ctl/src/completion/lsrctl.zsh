#compdef lsrctl
_lsrctl() {
    local -a offers=(${(f)"$($words[1] --complete -- "${(@)words[2,CURRENT]}" 2>/dev/null)"})
    (($offers[(Ie)<files>])) && _files
    compadd -S '' -- ${(M)offers:#*:}
    compadd -- ${offers:#(*:|\<files\>)}
}
if [[ $funcstack[1] == _lsrctl ]]; then _lsrctl "$@"; else compdef _lsrctl lsrctl; fi
