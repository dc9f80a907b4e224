! The Van der Pol oscillator as a program for mss. See docs/solvers.md.
program vanderpol
  implicit none
  integer :: n, p, m, steps, k
  real(8) :: dt, mu, u(2), a(2), b(2), c(2)

  open (10, file='input.txt', status='old')
  read (10, *) n, p, m, steps
  if (n /= 2 .or. p /= 1 .or. m /= 1) error stop 'expected 2 variables, 1 parameter, 1 objective'
  read (10, *) dt, mu, u

  open (11, file='output.txt')
  do k = 1, steps
    a = f(u)
    b = f(u + dt/2*a)
    c = f(u + dt/2*b)
    u = u + dt/6*(a + 2*b + 2*c + f(u + dt*c))
    write (11, '(es25.16e3)') u(2)**2
  end do
  write (11, '(es25.16e3)') u
  close (11)

contains

  function f(v)
    real(8) :: v(2), f(2)
    f = [v(2), mu*(1 - v(1)**2)*v(2) - v(1)]
  end function
end program
