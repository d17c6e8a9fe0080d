" Writes, for each line of the buffer, the syntax group of each character.
let s:lines = []
for s:line in range(1, line("$"))
  let s:columns = map(range(strchars(getline(s:line))), {_, i -> byteidx(getline(s:line), i) + 1})
  call add(s:lines, map(s:columns, {_, column -> synIDattr(synID(s:line, column, 1), "name")}))
endfor
call writefile([json_encode({"lines": s:lines, "filetype": &filetype, "comment": &commentstring})], "groups.json")
quitall!
